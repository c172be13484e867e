# Updates of a detection that labels on several threads may make at once.

cdef extern from * nogil:
    """
    template <typename T> static inline T glmbx_exchange(T* slot, T value) {
        return __atomic_exchange_n(slot, value, __ATOMIC_ACQ_REL);
    }
    template <typename T> static inline void glmbx_add(T* slot, long long value) {
        __atomic_fetch_add(slot, value, __ATOMIC_RELAXED);
    }
    template <typename T> static inline bool glmbx_release(T* slot, T own, T value) {
        bool holds = __atomic_load_n(slot, __ATOMIC_RELAXED) == own;
        if (holds) __atomic_store_n(slot, value, __ATOMIC_RELAXED);
        return holds;
    }
    template <typename T> static inline T glmbx_raise_to(T* slot, T value) {
        T seen;
        __atomic_load(slot, &seen, __ATOMIC_RELAXED);
        while (seen < value &&
               !__atomic_compare_exchange(slot, &seen, &value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
        return seen;
    }
    """
    T atomic_exchange "glmbx_exchange"[T](T* slot, T value) noexcept
    void atomic_add "glmbx_add"(void* integer, long long value) noexcept
    # Replaces the slot's value if it is `own`, which no other thread may have, and says whether it was.
    bint atomic_release "glmbx_release"[T](T* slot, T own, T value) noexcept
    T atomic_raise_to "glmbx_raise_to"[T](T* slot, T value) noexcept  # returns the value that it met
