/* What the schema validator uses of libxml2, whose functions are found in lxml's own library at run time.
 *
 * The two structures are the start of xmlSAXHandler and xmlError, which are the same in every libxml2 2.x.
 */
typedef struct {
    void *before_characters[17];
    void (*characters)(void *context, const char *text, int size);
    void *before_initialized[9];
    unsigned int initialized;
    void *private_data;
    void (*start)(void *context, const char *local, const char *prefix, const char *uri, int namespace_count,
                  const char **namespaces, int attribute_count, int defaulted, const char **attributes);
    void (*end)(void *context, const char *local, const char *prefix, const char *uri);
} SaxHandler;

typedef struct {
    int domain;
    int code;
    char *message;
    int level;
    char *file;
    int line;
} Complaint;

typedef void (*Listener)(void *listener, const Complaint *complaint);

/* In the order of FUNCTIONS in validation.pyx. */
typedef struct {
    void *(*new_parser)(const char *path);
    void (*listen_to_parser)(void *parser, Listener hear, void *listener);
    void *(*parse)(void *parser);
    void (*free_parser)(void *parser);
    void (*free_schema)(void *schema);
    void *(*new_validator)(void *schema);
    void (*listen_to_validator)(void *validator, Listener hear, void *listener);
    void *(*plug)(void *validator, SaxHandler **handler, void **context);
    int (*unplug)(void *plug);
    void (*free_validator)(void *validator);
} SchemaFunctions;
