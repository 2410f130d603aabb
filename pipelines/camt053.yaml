# The entries of an ISO 20022 bank statement (camt.053), with exact amounts that are negative for debits.
#
#   reactag run pipelines/camt053.yaml statement.xml -o entries.csv
steps:
  - extract: Stmt/Ntry
    fields:
      account: ../Acct/Id/IBAN | ../Acct/Id/Othr/Id
      statement: ../Id
      reference: AcctSvcrRef
      # A day may be given as a date or as a time.
      booked: {path: "substring(BookgDt/*, 1, 10)", type: date}
      valued: {path: "substring(ValDt/*, 1, 10)", type: date}
      # Raise `scale` for a currency with three digits after the point. Nothing is ever rounded.
      amount: {path: "if (CdtDbtInd = 'DBIT') then -Amt else Amt", type: decimal, scale: 2, required: true}
      currency: Amt/@Ccy
      status: normalize-space(Sts)
      reversal: {path: RvslInd, type: bool, default: false}
      # An entry for a batch has several transactions, so these two join the texts of them all.
      counterparty: >-
        if (CdtDbtInd = 'DBIT') then string-join(NtryDtls/TxDtls/RltdPties/Cdtr//Nm, '; ')
        else string-join(NtryDtls/TxDtls/RltdPties/Dbtr//Nm, '; ')
      remittance: normalize-space(string-join(NtryDtls/TxDtls/RmtInf//*[self::Ustrd or self::Ref], ' '))
      details: normalize-space(AddtlNtryInf)

tests:
  - name: a debit is negative, and its counterparty is the creditor
    input: |
      <Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.08"><BkToCstmrStmt><Stmt>
        <Id>2025-07</Id>
        <Acct><Id><IBAN>XX00BANK0000000001</IBAN></Id></Acct>
        <Ntry>
          <Amt Ccy="EUR">1204.35</Amt><CdtDbtInd>DBIT</CdtDbtInd><Sts><Cd>BOOK</Cd></Sts>
          <BookgDt><DtTm>2025-07-01T23:30:00+02:00</DtTm></BookgDt><ValDt><Dt>2025-07-02</Dt></ValDt>
          <NtryDtls><TxDtls>
            <RltdPties><Dbtr><Pty><Nm>Example Ltd</Nm></Pty></Dbtr><Cdtr><Pty><Nm>Waterworks</Nm></Pty></Cdtr></RltdPties>
            <RmtInf><Ustrd>Invoice</Ustrd><Ustrd>42</Ustrd></RmtInf>
          </TxDtls></NtryDtls>
        </Ntry>
        <Ntry><Amt Ccy="EUR">0.1</Amt><CdtDbtInd>CRDT</CdtDbtInd><Sts><Cd>PDNG</Cd></Sts></Ntry>
      </Stmt></BkToCstmrStmt></Document>
    expect:
      - {account: XX00BANK0000000001, statement: 2025-07, reference: null, booked: "2025-07-01",
         valued: "2025-07-02", amount: -1204.35, currency: EUR, status: BOOK, reversal: false,
         counterparty: Waterworks, remittance: Invoice 42, details: ""}
      - {account: XX00BANK0000000001, statement: 2025-07, reference: null, booked: null,
         valued: null, amount: 0.10, currency: EUR, status: PDNG, reversal: false,
         counterparty: "", remittance: "", details: ""}
