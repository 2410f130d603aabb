# The questions and answers in a Stack Exchange site's Posts.xml. Its times are in UTC, but do not say so.
#
#   reactag run pipelines/stackexchange.yaml Posts.xml -o posts.parquet
steps:
  - extract: /posts/row[@PostTypeId = 1 or @PostTypeId = 2]
    fields:
      id: {path: "@Id", type: int, required: true}
      question: {path: "@ParentId", type: int}    # null in a question
      accepted_answer: {path: "@AcceptedAnswerId", type: int}
      created: {path: "@CreationDate", type: datetime}
      owner: {path: "@OwnerUserId", type: int}
      score: {path: "@Score", type: int}
      views: {path: "@ViewCount", type: int}
      title: "@Title"
      tags: "@Tags"
      body: "@Body"

tests:
  - name: HTML stays text, an answer names its question, and tag wikis are left out
    input: |
      <posts>
        <row Id="1" PostTypeId="1" AcceptedAnswerId="2" CreationDate="2024-01-01T10:00:00.250" Score="3"
             ViewCount="40" OwnerUserId="7" Title="Why?" Tags="&lt;tea&gt;" Body="&lt;p&gt;Well?&lt;/p&gt;&#xA;"/>
        <row Id="2" PostTypeId="2" ParentId="1" CreationDate="2024-01-01T11:00:00.000" Score="-1" Body="So."/>
        <row Id="3" PostTypeId="5" CreationDate="2024-01-02T00:00:00.000" Score="0" Body=""/>
      </posts>
    expect:
      - {id: 1, question: null, accepted_answer: 2, created: "2024-01-01T10:00:00.250000", owner: 7, score: 3,
         views: 40, title: "Why?", tags: <tea>, body: "<p>Well?</p>\n"}
      - {id: 2, question: 1, accepted_answer: null, created: "2024-01-01T11:00:00", owner: null, score: -1,
         views: null, title: null, tags: null, body: So.}
