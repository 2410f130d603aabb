/* The oracle: the system's libxml2, reading what the scanner took as the content of one element. */
#include <libxml/SAX2.h>
#include <libxml/parser.h>
#include <libxml/parserInternals.h>

#include "host.h"

static Bytes transcript;
static size_t depth;

static void on_open(void *context, const xmlChar *local, const xmlChar *prefix, const xmlChar *uri, int declared,
                    const xmlChar **namespaces, int count, int defaulted, const xmlChar **attributes) {
    const char **declaration = (const char **)namespaces, **attribute = (const char **)attributes;
    if (depth++ == 0) return;
    transcribe(&transcript, EVENT_OPEN, (const char *)uri, (const char *)prefix, (const char *)local, "", 0);
    for (; declared-- && strcmp((const char *)local, "c"); declaration += 2)
        transcribe(&transcript, 0, declaration[1], declaration[0], "", "", 0);
    for (; count--; attribute += 5) {
        size_t size = (size_t)(attribute[4] - attribute[3]);
        transcribe(&transcript, EVENT_ATTRIBUTE, attribute[2], attribute[1], attribute[0], attribute[3], size);
    }
}

static void on_close(void *context, const xmlChar *local, const xmlChar *prefix, const xmlChar *uri) {
    if (--depth) transcribe(&transcript, EVENT_CLOSE, "", "", "", "", 0);
}

static void on_text(void *context, const xmlChar *text, int size) {
    if (depth > 1) transcribe(&transcript, EVENT_TEXT, "", "", "", (const char *)text, (size_t)size);
    for (int at = 0; depth == 1 && at < size; at++) CHECK(strchr(" \t\n", text[at]));
}

static void on_instruction(void *context, const xmlChar *target, const xmlChar *text) {
    const char *data = text ? (const char *)text : "";
    int kind = target ? EVENT_INSTRUCTION : EVENT_COMMENT;
    transcribe(&transcript, kind, "", "", (const char *)target, data, strlen(data));
}

static void on_comment(void *context, const xmlChar *text) { on_instruction(context, NULL, text); }

/* The reader lets a warning pass, and a namespace that is no URI. */
static void on_error(void *context, const xmlError *error) {
    if (error->level == XML_ERR_WARNING || error->code == XML_WAR_NS_URI) return;
    fprintf(stderr, "libxml2 finds fault with what the scanner took: %s", error->message);
    abort();
}

void compare_with_libxml2(const char *data, const Outcome *outcome) {
    Bytes document = {0};
    append(&document, "<!DOCTYPE all [", 15);
    append(&document, DTD, strlen(DTD));
    append(&document, "]><all>", 7);
    append(&document, data, outcome->taken);
    append(&document, outcome->end_tags.data, outcome->end_tags.size);
    append(&document, "</all>", 6);

    xmlParserCtxt *parser = xmlCreateMemoryParserCtxt(document.data, (int)document.size);
    xmlCtxtUseOptions(parser, XML_PARSE_NOENT | XML_PARSE_DTDATTR | XML_PARSE_HUGE | XML_PARSE_NONET);
    xmlSAXHandler *sax = parser->sax;
    sax->startElementNs = on_open;
    sax->endElementNs = on_close;
    sax->characters = sax->ignorableWhitespace = sax->cdataBlock = on_text;
    sax->comment = on_comment;
    sax->processingInstruction = on_instruction;
    sax->reference = NULL;
    sax->serror = (xmlStructuredErrorFunc)on_error;
    transcript.size = depth = 0;
    CHECK(xmlParseDocument(parser) == 0);

    Bytes expected = {0};
    append(&expected, outcome->transcript.data, outcome->transcript.size);
    for (size_t at = 0; at < outcome->end_tags.size; at++)
        if (outcome->end_tags.data[at] == '>') transcribe(&expected, EVENT_CLOSE, "", "", "", "", 0);
    CHECK(are_equal(&transcript, &expected));

    xmlFreeDoc(parser->myDoc);
    xmlFreeParserCtxt(parser);
    free(document.data);
    free(expected.data);
}
