# Scherzinger and Kemper, Example 12: a copy with a hole in it.
steps:
  - read: samples/bib.xml
  - grammar:
    text: |
      bib ::= do { out.start("books") } <bib> pub* </bib> do { out.end() }
      pub ::= copy <book> year omit title author+ </book>
            | <article> year title author+ </article>
      year   ::= <year> TEXT </year>
      title  ::= <title> TEXT </title>
      author ::= <author> TEXT </author>
  - write: "-"

tests:
  - name: books are copied without their titles
    input: <bib><book key="b"><year>1986</year><title>Compilers</title><author>Aho</author></book></bib>
    expect: <books><book key="b"><year>1986</year><author>Aho</author></book></books>
