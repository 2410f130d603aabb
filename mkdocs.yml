site_name: reactag
site_description: A streaming XML engine for Python
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, search.highlight, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - tutorial.md
      - guides/migrating.md
  - Cookbook:
      - From XML to tables:
          - cookbook/load-into-a-database.md
          - cookbook/look-up-by-id.md
          - cookbook/add-up-by-group.md
          - cookbook/turn-names-and-values-into-columns.md
          - cookbook/give-each-row-its-heading.md
          - cookbook/read-a-property-list.md
          - cookbook/read-dates-and-times.md
          - cookbook/read-xml-inside-xml.md
      - Files in and out:
          - cookbook/split-a-file-into-pieces.md
          - cookbook/one-file-for-each-value.md
          - cookbook/pretty-print.md
          - cookbook/read-a-file-with-the-wrong-encoding.md
          - cookbook/read-entities-from-a-dtd.md
      - Huge inputs:
          - cookbook/my-xslt-runs-out-of-memory.md
          - cookbook/run-my-function-on-all-cores.md
          - cookbook/write-a-parquet-dataset.md
          - cookbook/resume-after-a-crash.md
          - cookbook/read-xml-in-spark.md
      - Services and feeds:
          - cookbook/use-it-in-fastapi.md
          - cookbook/stream-a-request-into-its-response.md
          - cookbook/parse-a-stream-from-a-socket.md
          - cookbook/answer-http-requests.md
          - cookbook/call-a-service-that-may-be-down.md
          - cookbook/harvest-a-paged-feed.md
          - cookbook/load-new-files-from-s3.md
  - Guides:
      - Ways to run:
          - guides/command.md
          - guides/pipelines.md
          - guides/flows.md
          - guides/daemon.md
          - guides/scaling.md
      - Input:
          - guides/input.md
          - guides/inspect.md
          - guides/validation.md
          - guides/dead-letters.md
      - Transforming:
          - guides/paths.md
          - guides/records.md
          - guides/sql.md
          - guides/rules.md
          - guides/xslt.md
          - guides/grammars.md
          - guides/attribution.md
      - Output:
          - guides/writing.md
          - guides/tables.md
  - Reference:
      - reference/steps.md
      - reference/command.md
      - reference/python.md
      - reference/grammar.md
      - reference/attribution.md
      - reference/plugins.md
  - Inside:
      - internals/architecture.md
      - internals/scanner.md
      - internals/compiler.md
      - internals/drivers.md
      - internals/splits.md
      - internals/xslt.md
      - internals/daemon.md
      - internals/resume-format.md
      - internals/benchmarks.md
      - internals/testing.md
