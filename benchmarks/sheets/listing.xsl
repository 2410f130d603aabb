<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="html" encoding="UTF-8"/>
  <xsl:template match="/">
    <html>
      <head><title>Publications</title></head>
      <body><table><xsl:apply-templates select="bib/*"/></table></body>
    </html>
  </xsl:template>
  <xsl:template match="book | article">
    <xsl:variable name="decade" select="year - year mod 10"/>
    <tr id="{@key}" class="{name()}">
      <td><xsl:value-of select="$decade"/>s</td>
      <td><xsl:value-of select="title"/></td>
    </tr>
  </xsl:template>
</xsl:stylesheet>
