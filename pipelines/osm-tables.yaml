# OpenStreetMap to three tables, in one pass over the input:
#
#   OUT=$PWD/tables FORMAT=parquet reactag run pipelines/osm-tables.yaml region.osm.bz2
flows:
  map:
    - read: samples/square.osm

  nodes:
    - flow: map
    - extract: /osm/node
      fields:
        id: {path: "@id", type: int}
        lat: {path: "@lat", type: float}
        lon: {path: "@lon", type: float}
        tags: &tags
          path: tag
          many: true
          fields: {key: "@k", value: "@v"}
    - write: ${OUT:-../out}/nodes.${FORMAT:-jsonl}

  ways:
    - flow: map
    - extract: /osm/way
      fields:
        id: {path: "@id", type: int}
        nodes: {path: nd/@ref, type: int, many: true}
        tags: *tags
    - write: ${OUT:-../out}/ways.${FORMAT:-jsonl}

  relations:
    - flow: map
    - extract: /osm/relation
      fields:
        id: {path: "@id", type: int}
        members:
          path: member
          many: true
          fields:
            type: "@type"
            ref: {path: "@ref", type: int}
            role: "@role"
        tags: *tags
    - write: ${OUT:-../out}/relations.${FORMAT:-jsonl}

tests:
  - name: each kind of element goes to its own table
    input_file: samples/square.osm
    expect:
      nodes:
        - {id: 1, lat: 0.001, lon: 0.001, tags: []}
        - {id: 2, lat: 0.001, lon: 0.002, tags: []}
        - {id: 3, lat: 0.002, lon: 0.002, tags: [{key: amenity, value: fountain}]}
      ways:
        - {id: 10, nodes: [1, 2, 3, 1], tags: [{key: place, value: square}]}
      relations:
        - id: 100
          members: [{type: way, ref: 10, role: outer}]
          tags: [{key: type, value: multipolygon}]
