steps:
  - extract: /osm/node
    fields:
      id: {path: "@id", type: int}
      lat: {path: "@lat", type: float}
      lon: {path: "@lon", type: float}
      user: "@user"
