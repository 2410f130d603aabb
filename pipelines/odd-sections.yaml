# Scherzinger and Kemper, Example 11: the share of sections that have an odd number of sections inside.
steps:
  - read: samples/sections.xml
  - grammar:
    text: |
      state count = 0
      state odd = 0

      doc ::= <document> sec* </document> { odd / count }
      sec ::= do { count += 1 } before={ count }
              <section> (sec | <paragraph/>)* </section>
              do { odd += (count - before) % 2 }
  - write: "-"

tests:
  - name: one section in five is odd
    input_file: samples/sections.xml
    expect: [0.2]
