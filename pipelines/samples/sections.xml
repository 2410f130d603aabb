<document>
  <section><section/><section/><section/></section>
  <section><paragraph/></section>
</document>
