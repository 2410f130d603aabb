<?xml version="1.0" encoding="UTF-8"?>
<bib>
  <book key="b1">
    <year>1986</year>
    <title>Compilers</title>
    <author>Aho</author>
    <author>Sethi</author>
    <author>Ullman</author>
  </book>
  <article key="a1">
    <year>1968</year>
    <title>Semantics of Context-Free Languages</title>
    <author>Knuth</author>
  </article>
  <book key="b2">
    <year>2002</year>
    <title>Types and Programming Languages</title>
    <author>Pierce</author>
  </book>
</bib>
