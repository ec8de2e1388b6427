/* A hint that some memory will soon be needed. It changes no result, and any address is safe. */
#if defined(__GNUC__)
#define prefetch(address) __builtin_prefetch(address)
#else
#define prefetch(address) ((void)(address))
#endif
