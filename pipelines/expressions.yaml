# The attribution operations, driven top-down. Try `--evaluator demand` too.
steps:
  - read: samples/sentence.xml
  - grammar: expressions.grammar
    evaluator: data
  - write: "-"

tests:
  - name: x+y+5 where x=5,y=6 is 16
    input_file: samples/sentence.xml
    expect: [16]
