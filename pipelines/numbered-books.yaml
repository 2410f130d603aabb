# A grammar that checks a bibliography and rewrites it in the same pass.
steps:
  - read: samples/bib.xml
  - grammar: numbered-books.grammar
  - write: "-"

tests:
  - name: books are numbered and reordered, and articles are left out
    input: >-
      <bib>
      <article key="a"><year>1968</year><title>Semantics</title><author>Knuth</author></article>
      <book key="b"><year>1986</year><title>Compilers</title><author>Aho</author><author>Sethi</author></book>
      </bib>
    expect: >-
      <books><book key="b"><id>0</id><title>Compilers</title><year>1986</year><author>Aho</author><author>Sethi</author></book></books>
  - name: a book must have a title
    input: <bib><book key="b"><year>1986</year><author>Aho</author></book></bib>
    error: found <author>, but expected <title>
