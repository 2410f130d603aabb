<invoices>
  <invoice id="1"><line sku="a" amount="7.50"/><line sku="b" amount="2.50"/></invoice>
  <invoice id="2"><line sku="c" amount="4"/></invoice>
</invoices>
