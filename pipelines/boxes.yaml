# Box layout, on the zipper evaluator.
steps:
  - read: samples/boxes.xml
  - grammar: boxes.grammar
    evaluator: zipper
  - write: "-"

tests:
  - name: a short box sinks to the bottom of a tall one
    input_file: samples/boxes.xml
    expect: [[[0, 1], [1, 0], [1, 1], [2, 1]]]
