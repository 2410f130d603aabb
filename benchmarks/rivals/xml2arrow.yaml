tables:
  - name: books
    xml_path: /bib
    levels: []
    fields:
      - {name: key, xml_path: /bib/book/@key, data_type: Utf8, nullable: true}
      - {name: year, xml_path: /bib/book/year, data_type: Int64, nullable: true}
      - {name: title, xml_path: /bib/book/title, data_type: Utf8, nullable: true}
