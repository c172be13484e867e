# Large buffers that are used again each frame.

from libcpp.vector cimport vector


cdef extern from * nogil:
    """
    #include <algorithm>
    #include <cstdint>
    #include <vector>
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    #ifdef __GLIBC__
    #include <malloc.h>
    #endif

    // A buffer keeps its size, so that no frame pays to clear it again. Growing discards the contents.
    template <typename T> static T* glmbx_at_least(std::vector<T>& items, size_t count) {
        if (items.capacity() <= count) {
            items = std::vector<T>();
            items.reserve(count + count / 4 + 1);
    #ifdef MADV_HUGEPAGE
            // Scattered reads of a hundred megabytes would otherwise wait on the page tables.
            uintptr_t page = 1 << 21, start = ((uintptr_t)items.data() + page - 1) & -page;
            uintptr_t stop = (uintptr_t)(items.data() + items.capacity()) & -page;
            if (start < stop) madvise((void*)start, stop - start, MADV_HUGEPAGE);
    #endif
        }
        if (items.size() <= count) items.resize(count + 1);
        return items.data();
    }

    template <typename T> static T* glmbx_grown(std::vector<T>& items, size_t count) {
        if (items.capacity() <= count) {
            std::vector<T> larger;
            std::copy(items.begin(), items.end(), glmbx_at_least(larger, count));
            items.swap(larger);
        }
        return glmbx_at_least(items, count);
    }

    template <typename T> static T* glmbx_aligned(std::vector<T>& items, size_t count) {
        return (T*)(((uintptr_t)glmbx_at_least(items, count + 64 / sizeof(T) + 1) + 63) & -(uintptr_t)64);
    }

    template <typename T> static void glmbx_release(std::vector<T>& items) { items = std::vector<T>(); }

    // glibc keeps freed blocks of up to 32 MB unless it is asked.
    static inline void glmbx_return_freed_memory() {
    #ifdef __GLIBC__
        malloc_trim(0);
    #endif
    }

    // A vector would otherwise fill a large record with zeros, of which most models use only the start.
    template <typename T> struct glmbx_blank { T value; glmbx_blank() {} };
    """
    cdef cppclass Blank "glmbx_blank"[T]:
        T value
    T* at_least "glmbx_at_least"[T](vector[T]& items, size_t count) except +
    T* grown "glmbx_grown"[T](vector[T]& items, size_t count) except +  # the same, but it keeps the contents
    T* aligned "glmbx_aligned"[T](vector[T]& items, size_t count) except +  # it starts a cache line
    void release "glmbx_release"[T](vector[T]& items) noexcept
    void return_freed_memory "glmbx_return_freed_memory"() noexcept
    void prefetch "__builtin_prefetch"(const void* address) noexcept
