# A small language of models, from XML to a Python value.
steps:
  - read: samples/models.xml
  - grammar: models.grammar
  - write: "-"

tests:
  - name: a package becomes one record
    input_file: samples/models.xml
    expect:
      - package: shop
        items:
          - {class: Item, abstract: true, members: ["price: Int", "scale(by)"]}
          - {holds: {cart: Cart, item: Item}}
