# OpenStreetMap's nodes, ways and relations in one table. osm-tables.yaml makes a table of each.
#
#   reactag run pipelines/openstreetmap.yaml region.osm.bz2 -o region.parquet
steps:
  - extract: /osm/node | /osm/way | /osm/relation
    fields:
      kind: name()
      id: {path: "@id", type: int, required: true}
      timestamp: {path: "@timestamp", type: datetime}
      lat: {path: "@lat", type: float}
      lon: {path: "@lon", type: float}
      name: tag[@k = 'name']/@v
      tags:
        path: tag
        many: true
        fields: {key: "@k", value: "@v"}
      nodes: {path: nd/@ref, type: int, many: true}
      members:
        path: member
        many: true
        fields:
          kind: "@type"
          id: {path: "@ref", type: int}
          role: "@role"

tests:
  - name: each kind of element fills its own columns
    input: |
      <osm version="0.6">
        <bounds minlat="-1" minlon="-1" maxlat="1" maxlon="1"/>
        <node id="1" lat="-0.5" lon="0.25" timestamp="2024-01-01T00:00:00Z"><tag k="name" v="Well"/></node>
        <way id="2"><nd ref="1"/><nd ref="9000000000"/></way>
        <relation id="3"><member type="way" ref="2" role=""/></relation>
      </osm>
    expect:
      - {kind: node, id: 1, timestamp: "2024-01-01T00:00:00+00:00", lat: -0.5, lon: 0.25, name: Well,
         tags: [{key: name, value: Well}], nodes: [], members: []}
      - {kind: way, id: 2, timestamp: null, lat: null, lon: null, name: null,
         tags: [], nodes: [1, 9000000000], members: []}
      - {kind: relation, id: 3, timestamp: null, lat: null, lon: null, name: null,
         tags: [], nodes: [], members: [{kind: way, id: 2, role: ""}]}
