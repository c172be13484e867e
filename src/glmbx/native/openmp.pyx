"""The OpenMP runtime, which all kernels share. Importing this module starts it."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define GLMBX_OPENMP 1
    static int glmbx_start() { return omp_get_num_procs(); }
    static int glmbx_bound_cores() { return omp_get_proc_bind() ? omp_get_num_procs() : 0; }
    #else
    #define GLMBX_OPENMP 0
    static int glmbx_start() { return 1; }
    static int glmbx_bound_cores() { return 0; }
    #endif

    #ifdef _OPENMP
    #ifndef KMP_VERSION_MAJOR
    // LLVM's runtime can stand in for GCC's, as it does in some conda environments.
    extern "C" void kmp_set_defaults(const char *) __attribute__((weak));
    #endif
    static void (*const glmbx_llvm_defaults)(const char *) = kmp_set_defaults;
    static thread_local int glmbx_levels;

    static void glmbx_before_fork() {
        glmbx_levels = omp_get_max_active_levels();
    #if !defined(__clang__) && __GNUC__ >= 9
        if (!glmbx_llvm_defaults) {
            omp_pause_resource_all(omp_pause_soft);
            return;
        }
    #endif
        omp_set_max_active_levels(0);
    }
    static void glmbx_in_parent() { omp_set_max_active_levels(glmbx_levels); }
    static void glmbx_in_child() {
        if (glmbx_llvm_defaults && omp_get_max_active_levels() == 0)
            glmbx_llvm_defaults("OMP_MAX_ACTIVE_LEVELS=0");
        glmbx_start();
    }
    #else
    static void glmbx_before_fork() {}
    static void glmbx_in_parent() {}
    static void glmbx_in_child() {}
    #endif
    """
    const bint GLMBX_OPENMP
    int glmbx_start()
    int glmbx_bound_cores()
    void glmbx_before_fork()
    void glmbx_in_parent()
    void glmbx_in_child()


def has_openmp():
    return GLMBX_OPENMP


def bound_cores():
    """The cores over which the runtime pins its threads, or 0 if it does not pin them."""
    return glmbx_bound_cores()


def before_fork():
    """See that a child will not wait for the idle threads, which a fork does not copy.

    GCC's runtime can end them from version 9 on, and the next kernel starts new ones. Any other is limited to
    one thread. LLVM's drops that limit as it starts afresh in the child, unless another library started it
    with KMP_INIT_AT_FORK off.
    """
    glmbx_before_fork()


def in_parent():
    """Lift the limit that `before_fork` set."""
    glmbx_in_parent()


def in_child():
    """Start the runtime. Where the limit to one thread still holds, extend it to threads that start later."""
    glmbx_in_child()


glmbx_start()
