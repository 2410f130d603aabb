# OpenStreetMap's ways, each with its tags and the longitude and latitude of its nodes, in order.
# A node that the extract lacks has nulls. It needs `reactag[duckdb]`.
#
#   reactag run pipelines/osm-ways.yaml region.osm.bz2 -o ways.parquet
flows:
  map:
    - read: samples/square.osm

  nodes:
    - flow: map
    - extract: /osm/node
      fields:
        id: {path: "@id", type: int}
        lon: {path: "@lon", type: float}
        lat: {path: "@lat", type: float}

  ways:
    - flow: map
    - extract: /osm/way
      fields:
        id: {path: "@id", type: int}
        tags: {path: tag, key: "@k", value: "@v"}

  stops:
    - flow: map
    - extract: /osm/way/nd
      fields:
        way: {path: ../@id, type: int}
        node: {path: "@ref", type: int}
        place: {path: position(), type: int}

  lines:
    - sql: >
        WITH lines AS (
          SELECT way, list({'lon': lon, 'lat': lat} ORDER BY place) AS coordinates
          FROM stops LEFT JOIN nodes ON node = nodes.id GROUP BY way
        )
        SELECT id, tags, coalesce(coordinates, []) AS coordinates
        FROM ways LEFT JOIN lines ON id = way ORDER BY id
      tables: [nodes, ways, stops]

tests:
  - name: a closed way ends where it starts
    input_file: samples/square.osm
    expect:
      - id: 10
        tags: {place: square}
        coordinates: [{lon: 0.001, lat: 0.001}, {lon: 0.002, lat: 0.001}, {lon: 0.002, lat: 0.002},
                      {lon: 0.001, lat: 0.001}]
