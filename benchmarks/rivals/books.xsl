<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output encoding="UTF-8"/>
  <xsl:template match="/bib">
    <books>
      <xsl:for-each select="book">
        <book key="{@key}">
          <id><xsl:value-of select="position() - 1"/></id>
          <xsl:copy-of select="title"/>
          <xsl:copy-of select="year"/>
          <xsl:copy-of select="author"/>
        </book>
      </xsl:for-each>
    </books>
  </xsl:template>
</xsl:stylesheet>
