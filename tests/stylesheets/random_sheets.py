"""Random stylesheets and documents over a few names, so that paths and patterns often match.

Most expressions stay near their node, as those of real sheets do, so that many sheets can be cut. The others
reach for whatever a batch could lack.
"""

from xml.sax.saxutils import quoteattr

from tests.stylesheets.harness import IDENTITY, stylesheet

NAMES = ("a", "b", "c", "h")
OUTPUTS = (
    *(
        "",
        "",
        'method="xml"',
        'method="text"',
        'method="text"',
        'indent="yes"',
        'indent="yes"',
        'method="html"',
    ),
    *('method="html" indent="no"', 'omit-xml-declaration="yes" indent="no"', 'encoding="ISO-8859-1"'),
    *('encoding="UTF-16" indent="yes"', 'doctype-system="d.dtd"', 'cdata-section-elements="li td"'),
    'doctype-public="-//W3C//DTD XHTML 1.0 Strict//EN" doctype-system="x.dtd" indent="yes"',
)
PARAMETER = '<xsl:param name="p" select="."/>'
FAR = (
    *(
        "../",
        "../",
        "../",
        "../../",
        "/*/",
        "/r/",
        "/*/*/",
        "//",
        "..//",
        "a/../",
        "following::",
        "preceding::",
    ),
    *("ancestor::*/", "ancestor::r/", "ancestor::a[1]/", "ancestor-or-self::"),
    *("following-sibling::", "preceding-sibling::"),
)
RESULT_NAMES = ("div", "table", "td", "li", "p", "span", "body", "o", "o", "n:o", "html", "head", "br")


def random_document(random):
    texts = random.choice(
        [("",), ("", "\n "), ("", "", "t", "2", " ", "é&amp;", "<!--c-->", "<?p q?>", "u<![CDATA[<]]>")]
    )
    has_namespaces = random.random() < 0.2

    def element(name, depth):
        tag = name + "".join(f' {key}="{random.choice("12x")}"' for key in "km" if random.random() < 0.4)
        if has_namespaces and random.random() < 0.3:
            tag += random.choice(
                [' xmlns="u"', ' xmlns=""', ' xmlns:n="u"', ' xmlns:v="w" v:k="1"', ' xmlns:n="z"']
            )
        tag += ' w:j="2"' * (has_namespaces and depth > 0 and random.random() < 0.1)
        tag += ' xmlns:w="y"' * (has_namespaces and depth == 0)
        count = random.randint(*[(2, 6), (0, 3), (0, 2), (0, 1), (0, 0)][depth])
        children = (
            element(random.choice((*NAMES, "a", "n:a")[: 5 + ("xmlns:n" in tag)]), depth + 1)
            for _ in range(count)
        )
        content = "".join(random.choice(texts) + child for child in children) + random.choice(texts)
        return f"<{tag}>{content if count or random.random() < 0.3 else random.choice('123xy')}</{name}>"

    around = ("", "", "", "<!--d-->", "<?e?>")
    return random.choice(around) + element(random.choice("rrra"), 0) + random.choice(around)


def random_sheet(random):
    """A third of them keep to what rules can say."""
    return _Sheet(random, is_simple=random.random() < 0.33).text()


class _Sheet:
    def __init__(self, random, is_simple):
        self.random, self.pick, self.is_simple = random, random.choice, is_simple
        self.daring = 0 if is_simple else self.pick((0.02, 0.1, 0.3))
        self.writes_text = is_simple or self.chance(0.6)
        self.names = 0

    def chance(self, odds):
        return self.random.random() < odds

    def text(self):
        parts, variables = (
            [f"<xsl:output {self.pick(OUTPUTS[:3] + OUTPUTS[9:10] if self.is_simple else OUTPUTS)}/>"],
            [],
        )
        if not self.is_simple:
            parts += [
                self.pick(["", "", '<xsl:strip-space elements="*"/>', '<xsl:strip-space elements="a r"/>'])
            ]
            parts += [f'<xsl:key name="k" match="{self.pick(NAMES)}" use="@k"/>']
            if self.chance(0.3):
                parts.append(f'<xsl:variable name="g" select={quoteattr("/*/" + self.down([]))}/>')
                variables = ["$g"]
            parts.append(
                f'<xsl:template name="t">{PARAMETER}{self.body(1, ["$p"], calls=False)}</xsl:template>'
            )
        if self.chance(0.4):
            parts.append(IDENTITY)
            if self.chance(0.4):
                body = self.pick(["", '<xsl:attribute name="m"><xsl:value-of select="."/>!</xsl:attribute>'])
                parts.append(f'<xsl:template match="{self.pick(["@k", "a/@m"])}">{body}</xsl:template>')
        elif not self.writes_text:
            parts += ['<xsl:template match="text()"/><xsl:template match="text()" mode="m"/>']
        if self.chance(0.6):
            root = self.pick(["/", "/", "/*", "r", "/r"])
            loop = self.loop(
                3,
                variables,
                self.pick(["*/", "r/", "//", "/*/"]) if root == "/" else self.pick(["", "", "", "/r/"]),
            )
            for _ in range(self.random.randrange(3)):
                loop = self.element(
                    self.body(1, variables, 0.4) + loop + self.body(1, variables, 0.3), variables
                )
            parts.append(f'<xsl:template match="{root}">{loop}</xsl:template>')
        for _ in range(self.random.randrange(4)):
            more = self.pick(["", "", "", ' mode="m"', ' priority="1"', ' priority="-1"'])
            passed = [] if self.is_simple or self.chance(0.7) else ["$p"]
            body = PARAMETER * len(passed) + self.body(2, variables + passed)
            parts.append(f"<xsl:template match={quoteattr(self.pattern())}{more}>{body}</xsl:template>")
        excluded = self.pick(
            ["", ' exclude-result-prefixes="n"', ' exclude-result-prefixes="n"', ' xmlns="d"']
        )
        return stylesheet("".join(parts), f'xmlns:n="u"{excluded}')

    def pattern(self):
        if self.chance(0.15):
            return self.pick(
                ["*", "text()", "node()", "comment()", "a|b", "//a", "r//b", "/r/a", "/*/*", "n:*"]
            )
        return "/".join(self.step([]) for _ in range(self.pick((1, 1, 1, 2))))

    def step(self, variables):
        test = self.pick((*NAMES, "a", "a", "*", "*[local-name() = 'a']", "n:a")[: self.pick((6, 9))])
        if not self.chance(0.25):
            return test
        if self.chance(0.3):
            return test + self.pick(
                [
                    "[1]",
                    "[1]",
                    "[2]",
                    "[position() > 1]",
                    "[last()]",
                    "[position() < 3]",
                    "[@k][1]",
                    "[1][b]",
                    "[b][1]",
                    "[position() mod 2 = 1]",
                ]
            )
        if self.chance(0.5):
            return test + self.pick(
                [
                    "[@k]",
                    "[@k = 1]",
                    "[not(@m)]",
                    "[self::a or self::b]",
                    "[b]",
                    "[not(*)]",
                    "[. = 1]",
                    "[not(node())]",
                    "[h > 1]",
                ]
            )
        return f"{test}[{self.test(variables, inner=True)}]"

    def down(self, variables):
        steps = [self.step(variables) for _ in range(self.pick((1, 1, 1, 2)))]
        return self.pick(["", "", "", "", "", "", ".//", "descendant::", "./"]) + "/".join(steps)

    def path(self, variables, inner=False):
        end = self.pick(["", "", "", "/@k", "/text()"])
        if variables and self.chance(0.3):
            return self.pick(variables) + self.pick(["", "", "/h", "[1]", "/..", "[@k]"]) + end
        if self.chance(self.daring):
            name = self.pick((*NAMES, "h", "h", "*"))
            far = self.pick(FAR) + name + self.pick(["", "", "[1]", "[@k = 1]", "[b]", "[last()]"]) + end
            return self.pick(
                [far] * 8 + ["..", "/", "key('k', @m)", f"({far})[1]", f"{far} | b"] + ["current()/h"] * inner
            )
        if self.chance(0.5):
            return self.pick(["@k", "@k", "@m", "../@k", ".", "text()"])
        return (self.pick(NAMES) if inner else self.down(variables)) + end

    def value(self, variables):
        path = self.path(variables)
        if self.chance(0.2):
            return self.pick(["position()", "position()", "position() - 1", "last()", "name()"])
        return self.pick(
            [
                path,
                path,
                path,
                f"count({path})",
                f"name({path})",
                f"concat({path}, '-')",
                f"normalize-space({path})",
            ]
        )

    def test(self, variables, inner=False):
        path = self.path(variables, inner)
        if self.chance(0.2):
            same = f"generate-id() = generate-id({path})"
            return self.pick(
                ["position() = 1", "position() != last()", "position() = last()", same][: 4 - self.is_simple]
            )
        return self.pick(
            [
                path,
                path,
                f"not({path})",
                f"{path} = 1",
                f"{path} != '2'",
                f"{path} = {self.path(variables, inner)}",
            ]
        )

    def element(self, content, variables):
        name = self.pick(RESULT_NAMES)
        if self.chance(0.15):
            attributes = self.pick(['<xsl:copy-of select="@*"/>', '<xsl:apply-templates select="@*"/>', ""])
            return f"<xsl:copy>{attributes}{content}</xsl:copy>"
        if self.chance(0.1):
            value = f"<xsl:value-of select={quoteattr(self.value(variables))}/>"
            attribute = f'<xsl:attribute name="k">{value}</xsl:attribute>'
            return f'<xsl:element name="{name}">{attribute}{content}</xsl:element>'
        attribute = f" v={quoteattr('{' + self.value(variables) + '}')}" if self.chance(0.2) else ""
        declaration = self.pick([' xmlns="e"', ' xmlns:f="g"', ' n:j="1"']) if self.chance(0.1) else ""
        return f"<{name}{attribute}{declaration}>{content}</{name}>"

    def loop(self, depth, variables, start="", calls=True):
        nodes = start + (self.step(variables) if start else self.down(variables))
        if not start and self.chance(0.4):
            nodes = self.pick(["*", "*", "node()", f"{nodes} | {self.pick(NAMES)}", "text() | a", "*/*"])
        sort = '<xsl:sort select="@k"/>' * self.chance(self.daring / 3)
        if self.chance(0.4):
            nodes = (
                self.path(variables)
                if self.chance(self.daring * 2) or (variables and self.chance(0.2))
                else nodes
            )
            goes_down = not any(sign in nodes for sign in (".", "$", "::")) and nodes[0] not in "/(k"
            body = self.body(depth - 1, variables, calls=calls and goes_down)  # or it might never end
            return f"<xsl:for-each select={quoteattr(nodes)}>{sort}{body}</xsl:for-each>"
        if not calls:
            return ""
        selection = f" select={quoteattr(nodes)}" if start or self.chance(0.6) else ""
        parameter = (
            ""
            if self.is_simple or self.chance(0.8)
            else f'<xsl:with-param name="p" select={quoteattr(self.path(variables))}/>'
        )
        mode = ' mode="m"' * self.chance(0.25)
        return f"<xsl:apply-templates{selection}{mode}>{sort}{parameter}</xsl:apply-templates>"

    def body(self, depth, variables, odds=0.9, calls=True):
        parts = []
        while self.chance(odds):
            odds *= 0.55
            if not self.is_simple and self.chance(0.1):
                self.names += 1
                parts.append(f'<xsl:variable name="v{self.names}" select={quoteattr(self.path(variables))}/>')
                variables = [*variables, f"$v{self.names}"]
            parts.append(self.instruction(depth, variables, calls))
        return "".join(parts)

    def instruction(self, depth, variables, calls):
        def inner():
            return self.body(depth - 1, variables, calls=calls)

        kind = self.pick("vvtcs" if depth <= 0 else "vvtcseeelllif")
        if kind == "l":
            return self.loop(depth, variables, calls=calls)
        if kind == "e":
            return self.element(inner(), variables)
        if kind == "i":
            return f"<xsl:if test={quoteattr(self.test(variables))}>{inner()}</xsl:if>"
        if kind == "f":
            when = f"<xsl:when test={quoteattr(self.test(variables))}>{inner()}</xsl:when>"
            return f"<xsl:choose>{when}<xsl:otherwise>{inner()}</xsl:otherwise></xsl:choose>"
        if kind == "c":
            return f"<xsl:copy-of select={quoteattr(self.path(variables).replace('@', ''))}/>"
        value = f"<xsl:value-of select={quoteattr(self.value(variables))}/>"
        if kind == "s" and not self.is_simple:
            self.names += 1
            name, content = f"v{self.names}", inner() if depth > 0 else value
            kept = f'<xsl:variable name="{name}">{content}</xsl:variable><xsl:copy-of select="${name}"/>'
            passed = f'<xsl:with-param name="p" select={quoteattr(self.path(variables))}/>'
            call = f'<xsl:call-template name="t">{passed}</xsl:call-template>'
            number = self.pick(
                ["", "", ' level="multiple" count="a|b"', ' level="any" count="h"', ' count="a[@k]"']
            )
            others = [
                f"<xsl:message>m{value}</xsl:message>",
                f"<xsl:comment>{value}</xsl:comment>",
                f"<i><xsl:number{number}/></i>",
                kept,
            ]
            others += [
                '<xsl:text disable-output-escaping="yes">&lt;x&gt;</xsl:text>',
                '<xsl:attribute name="z">1</xsl:attribute>',
            ] * self.chance(0.3)
            return self.pick(others + [call, '<xsl:call-template name="t"/>'] * calls)
        text = value if kind == "v" else self.pick(["x", "é", "<xsl:text> </xsl:text>", "&lt;"])
        return text if self.writes_text else f"<td>{text}</td>"
