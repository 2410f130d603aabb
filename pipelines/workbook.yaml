# One sheet of an .xlsx workbook, with its shared strings filled in. Each row maps the letters of its
# columns to texts. A date is a count of days, as the workbook stores it. It needs `reactag[duckdb]`.
#
#   SHEET=sheet2 reactag run pipelines/workbook.yaml book.xlsx -o rows.jsonl
flows:
  workbook:
    - read: samples/prices.xlsx

  strings:
    - flow: workbook
    - extract: /sst/si
      fields:
        number: position() - 1
        text: string-join(t | r/t, '')

  cells:
    - flow: workbook
    - extract: /worksheet/sheetData/row/c[v or is]
      fields:
        part: base-uri()
        place: {path: position(), type: int}
        row: {path: ../@r, type: int, required: true}
        letters: translate(@r, '0123456789', '')
        kind: "@t"
        stored: string-join(v | is/t | is/r/t, '')

  sheet:
    - sql: >
        SELECT row, map(list(letters ORDER BY place), list(if(kind = 's', text, stored) ORDER BY place)) AS cells
        FROM cells LEFT JOIN strings ON if(kind = 's', stored, NULL) = number
        WHERE ends_with(part, '/' || $sheet || '.xml')
        GROUP BY row ORDER BY row
      tables: [cells, strings]
      parameters: {sheet: "${SHEET:-sheet1}"}

tests:
  - name: shared, inline and formatted strings are all text
    input_file: samples/prices.xlsx
    expect:
      - {row: 1, cells: {A: item, B: price}}
      - {row: 3, cells: {A: green tea, B: "1", AA: on offer}}
