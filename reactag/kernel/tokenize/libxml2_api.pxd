# What the reader uses of libxml2. The functions are those of libxml2_api.h.

cdef extern from "libxml2_api.h" nogil:
    ctypedef struct xmlParserInput:
        const unsigned char* base
        const unsigned char* cur
        const unsigned char* end
        int line
        unsigned long consumed

    ctypedef struct xmlParserCtxt:
        xmlParserInput** inputTab
        int disableSAX
        void* _private

    ctypedef struct xmlError:
        int domain
        int code
        int level
        char* message

    ctypedef void* startElementNsSAX2Func
    ctypedef void* endElementNsSAX2Func
    ctypedef void* charactersSAXFunc
    ctypedef void* commentSAXFunc
    ctypedef void* processingInstructionSAXFunc
    ctypedef void* xmlStructuredErrorFunc

    ctypedef struct xmlSAXHandler:
        startElementNsSAX2Func startElementNs
        endElementNsSAX2Func endElementNs
        charactersSAXFunc characters
        commentSAXFunc comment
        processingInstructionSAXFunc processingInstruction
        xmlStructuredErrorFunc serror

    enum:
        XML_ERR_FATAL
        XML_ERR_NO_MEMORY
        XML_IO_ENOENT

    bint lx_load(const char* path, int major, int minor)
    xmlParserCtxt* lx_new(const xmlSAXHandler* handlers, void* loader, void* owner, unsigned expansion)
    void lx_free(xmlParserCtxt* context)
    int lx_push(xmlParserCtxt* context, const char* data, int size, bint last)
    xmlParserInput* lx_input(const char* url, const char* data, size_t size)
    void lx_forget_errors(xmlParserCtxt* context)
