/* libxml2's functions, looked up in lxml's own library so that no system package is needed.
 *
 * The layout of libxml2's structures comes from the headers that lxml ships, so the library found at
 * run time must be of the same minor version as those. Where that fails, lx_load says no.
 */
#define XML_DEPRECATED_MEMBER
#include <stdlib.h>
#include <libxml/SAX2.h>
#include <libxml/parser.h>
#include <libxml/xmlerror.h>

#if LIBXML_VERSION >= 21400 && !defined(_WIN32)
#include <dlfcn.h>

#define LX_FUNCTIONS(X) \
    X(xmlCreatePushParserCtxt) X(xmlCtxtSetErrorHandler) X(xmlCtxtSetMaxAmplification) \
    X(xmlCtxtSetOptions) X(xmlCtxtSetResourceLoader) X(xmlFreeDoc) X(xmlFreeParserCtxt) \
    X(xmlNewInputFromMemory) X(xmlParseChunk) X(xmlSAXVersion)

#define LX_DECLARE(name) __typeof__(name) *name;
#define LX_LOOK_UP(name) if (!(lx.name = (__typeof__(name) *)dlsym(library, #name))) return 0;
static struct { LX_FUNCTIONS(LX_DECLARE) } lx;

static int lx_load(const char *path, int major, int minor) {
    void *library = dlopen(path, RTLD_LAZY);
    if (!library || major * 100 + minor != LIBXML_VERSION / 100) return 0;
    LX_FUNCTIONS(LX_LOOK_UP)
    return 1;
}

/* A push parser whose `handlers` replace only the content callbacks: the rest keep the DTD. */
static xmlParserCtxt *lx_new(const xmlSAXHandler *handlers, void *loader, void *owner, unsigned expansion) {
    xmlSAXHandler sax;
    xmlParserCtxt *context;
    lx.xmlSAXVersion(&sax, 2);
    sax.startElementNs = handlers->startElementNs;
    sax.endElementNs = handlers->endElementNs;
    sax.characters = sax.ignorableWhitespace = sax.cdataBlock = handlers->characters;
    sax.comment = handlers->comment;
    sax.processingInstruction = handlers->processingInstruction;
    sax.reference = NULL;
    if (!(context = lx.xmlCreatePushParserCtxt(&sax, NULL, NULL, 0, NULL))) return NULL;
    context->_private = owner;
    lx.xmlCtxtSetOptions(context, XML_PARSE_NOENT | XML_PARSE_DTDLOAD | XML_PARSE_DTDATTR | XML_PARSE_HUGE
                                      | XML_PARSE_NONET | XML_PARSE_NO_SYS_CATALOG);
    lx.xmlCtxtSetMaxAmplification(context, expansion);
    lx.xmlCtxtSetErrorHandler(context, handlers->serror, context);
    lx.xmlCtxtSetResourceLoader(context, (xmlResourceLoader)loader, context);
    return context;
}

static void lx_free(xmlParserCtxt *context) {
    lx.xmlFreeDoc(context->myDoc);
    lx.xmlFreeParserCtxt(context);
}

#define lx_push(context, data, size, last) lx.xmlParseChunk(context, data, size, last)
#define lx_input(url, data, size) lx.xmlNewInputFromMemory(url, data, size, (xmlParserInputFlags)0)
/* libxml2 falls silent after 100 errors, even ones that it goes on from. */
#define lx_forget_errors(context) ((context)->nbErrors = 0)

#else
#define lx_load(path, major, minor) 0
#define lx_new(handlers, loader, owner, expansion) NULL
#define lx_free(context)
#define lx_push(context, data, size, last) 0
#define lx_input(url, data, size) NULL
#define lx_forget_errors(context)
#endif
