<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="text"/>
  <xsl:template match="/bib">
    <xsl:for-each select="*">
      <xsl:variable name="authors" select="author"/>
      <xsl:value-of select="concat('[', position(), '] ')"/>
      <xsl:for-each select="$authors">
        <xsl:sort select="."/>
        <xsl:value-of select="."/>
        <xsl:if test="position() != last()">, </xsl:if>
      </xsl:for-each>
      <xsl:choose>
        <xsl:when test="self::book">: <xsl:value-of select="title"/></xsl:when>
        <xsl:otherwise>: "<xsl:value-of select="title"/>"</xsl:otherwise>
      </xsl:choose>
      <xsl:value-of select="concat(' (', year, ')&#10;')"/>
    </xsl:for-each>
  </xsl:template>
</xsl:stylesheet>
