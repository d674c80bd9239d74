! The thread library, for programs with `main`. It is linked as runtime.s is, and this first paragraph is
! read before each routine. A suffix such as `.unlock` gives an access its role (src/program/role.rs).
!
! All waiting is done by `await [address], guard, bits`, which blocks until the bits of `guard` are clear in
! memory, sets `bits`, and returns the old value. The library's atomics pass earlier stores unless they
! release, and a release that the thread outlives is a plain store. So the only order is that of the
! `acquire` and `release` barriers below. Each shared access is a step of every search, so there are few.
!
! Each core has a private block at %g7:
        .L_created = 0           ! how many threads this core has created
        .L_used = 8              ! its last sight of __cores_used
        .L_errno = 16
        .L_held_size = 24        ! how many bytes of .L_held are in use
        .L_section_depth = 32
        .L_canary = 40           ! where compilers look for the stack protector's guard
        .L_keys = 64             ! a value for each key
        .L_held = 1024           ! the address of each lock that the thread holds, once for each time
! It also has a record of 64 bytes in __thread_records:
        .L_start = 0             ! argument << 32 | function; bit 0 if there is none; bit 1 for .L_argument
        .L_status = 8            ! result << 32 | handle | flags
        .L_argument = 16         ! an argument, and a result, too wide for the words above
        .L_result = 24
        .L_asleep = 32           ! cleared to wake the thread
! A handle is count << 18 | creator << 12 | core << 6. The flags of a status are:
        .L_running = 1
        .L_detached = 2
        .L_joined = 4
        .L_wide = 8
        .L_lingers = 16         ! `main` left by pthread_exit, so the program waits for detached threads too
! The word of a lock holds one more than its owner's core, and:
        .L_owner = 0x7f
        .L_destroyed = 0x100
        .L_busy = 0x200          ! a thread is between the two steps of an update
! The error numbers are those of Linux on SPARC.
        .L_EPERM = 1
        .L_EAGAIN = 11
        .L_EBUSY = 16
        .L_EINVAL = 22
        .L_ETIMEDOUT = 60
        .L_EDEADLK = 78
        .macro  acquire
        membar  #LoadLoad | #LoadStore
        .endm
        .macro  release
        membar  #LoadStore | #StoreStore
        .endm
        .macro  return_with value
        retl
         mov    \value, %o0
        .endm
        .macro  own_core rd
        srlx    %g7, 21, \rd
        and     \rd, 63, \rd
        .endm
        .macro  own_bit rd
        own_core %g1
        mov     1, \rd
        sllx    \rd, %g1, \rd
        .endm
        .macro  record_of handle, rd
        and     \handle, 0xfc0, \rd
        set     __thread_records, %g1
        add     \rd, %g1, \rd
        .endm
        .macro  own_record rd
        srlx    %g7, 15, \rd
        record_of \rd, \rd
        .endm
        .macro  lowest_bit bits, rd
        sub     \bits, 1, \rd
        andn    \rd, \bits, \rd
        popc    \rd, \rd
        .endm
! Leaves in %o3 the offset in .L_held of the newest entry below %o3 that equals `key`, or a negative number.
        .macro  find_held key
8:      deccc   8, %o3
        bneg    9f
         add    %g7, %o3, %o5
        ldx     [%o5+.L_held], %o5
        cmp     %o5, \key
        bne     %xcc, 8b
         nop
9:
        .endm
        .macro  push_held key
        ldx     [%g7+.L_held_size], %o3
        cmp     %o3, 4096-.L_held
        be      __library_full
         add    %g7, %o3, %o5
        stx     \key, [%o5+.L_held]
        inc     8, %o3
        stx     %o3, [%g7+.L_held_size]
        .endm
! Removes the entry at offset %o3, by moving the last one into its place.
        .macro  remove_held
        ldx     [%g7+.L_held_size], %o4
        dec     8, %o4
        stx     %o4, [%g7+.L_held_size]
        add     %g7, %o4, %o4
        ldx     [%o4+.L_held], %g1
        add     %g7, %o3, %o5
        stx     %g1, [%o5+.L_held]
        clrx    [%o4+.L_held]
        .endm
! Lets pthread_create use the core of this handle again. Core 0 keeps the frame of `main`.
        .macro  free_core handle
        srlx    \handle, 6, %g1
        and     %g1, 63, %g1
        brz     %g1, 9f
         mov    1, %g4
        sllx    %g4, %g1, %g4
        not     %g4, %g5
        fetchandx.internal [__cores_used], %g5
        ldx     [%g7+.L_used], %g5
        andn    %g5, %g4, %g5
        stx     %g5, [%g7+.L_used]
9:
        .endm
! Faults unless %o0 has the form of a handle.
        .macro  check_handle
        srlx    %o0, 18, %g1
        brz     %g1, __bad_join
         srlx   %o0, 32, %g1
        and     %o0, 63, %g4
        or      %g1, %g4, %g1
        brnz    %g1, __bad_join
         nop
        .endm
! Faults unless `status` is that of the thread %o0, and nobody has joined or detached it.
        .macro  check_joinable status
        andn    \status, .L_running | .L_wide | .L_lingers, %g1
        cmp     %g1, %o0
        bne     %icc, __bad_join
         nop
        .endm

! Threads. Core 0 starts at __start_main, and every other core at __idle.
__start_main:
        .macro  enter_thread
        set     __tls_end, %g4
        set     __tls_start, %g5
        sub     %g5, %g4, %g5
        add     %g7, %g5, %sp
        brz     %g5, 9f
         sub    %sp, 2047+256, %sp
8:      ldx     [%g4+%g5], %g1
        stx     %g1, [%g7+%g5]
        inc     8, %g5
        brnz    %g5, 8b
         nop
9:      clr     [%g7+.L_errno]
        clrx    [%g7+.L_held_size]
        .ifdef  __thread_block
        ldx     [__stack_chk_guard], %g1
        stx     %g1, [%g7+.L_canary]
        .endif
        .endm
        .macro  await_start
        own_record %o5
        mov     1, %o1
        awaitx.start [%o5], %o1, %o1
        acquire
        .endm
        enter_thread
        mov     1, %o0
        set     __arguments, %o1
        call    main
         add    %o1, 8, %o2
        ba      __end_thread
         clr    %o0
__idle:
        await_start
1:      btst    2, %o1
        be      2f
         srlx   %o1, 32, %o0
        ldx.internal [%o5+.L_argument], %o0
2:      enter_thread
        ldub.dispatch [__hooks], %g0
        andn    %o1, 3, %o1
        clruw   %o1
        call    %o1
         nop
__exit_thread:
        .ifdef  __destroy_keys
        call    __destroy_keys
         nop
        .endif
__end_thread:
        own_record %o5
        srlx    %o0, 32, %o1
        brz     %o1, 3f
         mov    ~(.L_running | .L_wide), %o1
        stx.internal %o0, [%o5+.L_result]
        mov     ~.L_running, %o1
3:      sllx    %o0, 32, %o0
        clruw   %o1
        or      %o0, %o1, %o1
        release
        fetchandx.end [%o5+.L_status], %o1
        acquire
        own_core %g1
        brz     %g1, 5f
         btst   .L_detached, %o1
        be      4f
         nop
        free_core %o1
! A second copy of the wait keeps the jump backwards out of the step that ends a thread.
4:      await_start
        ba,a    1b
5:      halt
        .section .rodata.runtime
        .align  256
__characters:
        .skip   256
__hooks:
        .xword  0
__core_count:
        .xword  0
        .section .data.runtime, "aw"
        .align  64
__thread_records:
        .xword  1, 0xffffffff00040000 | .L_running | .L_wide, 0, 0, 1, 0, 0, 0
        .rept   63
        .xword  1, 0, 0, 0, 1, 0, 0, 0
        .endr
! Bit n is set while core n has a thread. Bit 0 is never used.
__cores_used:
        .xword  0
        .align  64
__arguments:
        .xword  6f, 0
6:      .asciz  "a.out"

! Claims the lowest core that seems free, until one really is. If another thread has claimed or freed a
! core meanwhile, it also acquires, which spares a search from speculating on every core that it might get.
! An attribute holds its detach state in its first word.
thrd_create:
        mov     %o2, %o3
        mov     %o1, %o2
        clr     %o1
pthread_create:
        ldx     [%g7+.L_used], %o4
        clr     %g3
1:      orn     %g0, %o4, %g4
        andn    %g4, 1, %g4
        lowest_bit %g4, %o5
        ldx     [__core_count], %g1
        cmp     %o5, %g1
        bgeu    6f
         mov    1, %g4
        sllx    %g4, %o5, %g4
        mov     %g4, %g5
        fetchorx.internal [__cores_used], %g5
        membar  #LoadStore
        cmp     %g5, %o4
        be      %xcc, 5f
         mov    1, %g3
        acquire
        andcc   %g5, %g4, %g0
        bne     %xcc, 1b
         mov    %g5, %o4
5:      or      %o4, %g4, %o4
        stx     %o4, [%g7+.L_used]
        ldx     [%g7+.L_created], %o4
        set     __creation_limit, %g1
        cmp     %o4, %g1
        be      7f
         inc    %o4
        stx     %o4, [%g7+.L_created]
        own_core %g1
        sllx    %o4, 6, %o4
        or      %o4, %g1, %o4
        sllx    %o4, 6, %o4
        or      %o4, %o5, %o4
        sllx    %o4, 6, %o4
        record_of %o4, %o5
        brz     %o1, 2f
         clr    %g4
        ld      [%o1], %g4
        movrnz  %g4, .L_detached, %g4
2:      mov     -1, %g1
        sllx    %g1, 32, %g1
        or      %g1, %o4, %g1
        or      %g4, .L_running | .L_wide, %g4
        or      %g1, %g4, %g1
        stx.internal %g1, [%o5+.L_status]
        srlx    %o2, 32, %g1
        and     %o2, 3, %g4
        or      %g1, %g4, %g1
        movrnz  %g1, 0, %o2
        srlx    %o3, 32, %g1
        brz     %g1, 3f
         sllx   %o3, 32, %g1
        stx.internal %o3, [%o5+.L_argument]
        mov     2, %g1
3:      or      %o2, %g1, %o2
        release
        stx     %o4, [%o0]
        release
        stx.create %o2, [%o5+.L_start]
        ldub.yield [__hooks], %g0
        return_with 0
6:      brnz    %g3, 8f
         clr    %o4
        fetchorx.internal [__cores_used], %o4
        acquire
        ba      1b
         mov    1, %g3
7:      fault.too_many_created
8:      fault.too_many_threads

! The result of a thread of <threads.h> is an int.
thrd_join:
        ba      1f
         mov    1, %o4
pthread_join:
        clr     %o4
1:      check_handle
        record_of %o0, %o5
        own_record %o2
        cmp     %o2, %o5
        be      4f
         mov    .L_running, %o2
        add     %o5, .L_status, %o3
        mov     .L_joined, %g4
        awaitx.join [%o3], %o2, %g4
        acquire
        check_joinable %g4
        brz     %o1, 3f
         btst   .L_wide, %g4
        be      2f
         srlx   %g4, 32, %o2
        ldx.internal [%o5+.L_result], %o2
        acquire
2:      brnz,a  %o4, 3f
         st     %o2, [%o1]
        stx     %o2, [%o1]
3:      free_core %o0
        return_with 0
4:      ldx.internal [%o5+.L_status], %g4
        check_joinable %g4
        mov     .L_EDEADLK, %o0
        retl
         movrnz %o4, 2, %o0

pthread_detach:
thrd_detach:
__detach:
        check_handle
        record_of %o0, %o5
        mov     .L_detached, %o1
        fetchorx.internal [%o5+.L_status], %o1
        check_joinable %o1
        btst    .L_running, %o1
        bne     1f
         nop
        free_core %o0
1:      return_with 0

pthread_exit:
thrd_exit:
        own_core %g1
        brnz    %g1, 3f
         mov    .L_lingers, %o1
        own_record %o5
        fetchorx.internal [%o5+.L_status], %o1
3:      mov     %o0, %g4
1:      canrestore %g1
        brz     %g1, 2f
         nop
        ba      1b
         restore
2:      ba      __exit_thread
         mov    %g4, %o0

pthread_self:
thrd_current:
        own_record %o5
        ldx.internal [%o5+.L_status], %o0
        clruw   %o0
        retl
         andn   %o0, 63, %o0

pthread_equal:
thrd_equal:
        xor     %o0, %o1, %o1
        clr     %o0
        retl
         movrz  %o1, 1, %o0

! Each kind of attribute keeps the one setting that matters in its first word.
pthread_attr_init:
pthread_mutexattr_init:
pthread_condattr_init:
pthread_rwlockattr_init:
pthread_barrierattr_init:
        clr     [%o0]
        return_with 0

pthread_attr_setdetachstate:
__set_detach_state:
        st      %o1, [%o0]
        return_with 0

pthread_mutexattr_settype:
        st      %o1, [%o0]
        return_with 0

pthread_attr_getdetachstate:
pthread_mutexattr_gettype:
        ld      [%o0], %o0
        st      %o0, [%o1]
        return_with 0

pthread_attr_getstacksize:
        set     1 << 20, %o0
        stx     %o0, [%o1]
        return_with 0

! These change nothing that a program can tell.
pthread_attr_destroy:
pthread_attr_setstacksize:
pthread_attr_setguardsize:
pthread_attr_setscope:
pthread_attr_setaffinity_np:
pthread_setaffinity_np:
pthread_setconcurrency:
pthread_setname_np:
sched_setaffinity:
pthread_mutexattr_destroy:
pthread_mutexattr_setpshared:
pthread_mutexattr_setprotocol:
pthread_condattr_destroy:
pthread_condattr_setclock:
pthread_condattr_setpshared:
pthread_rwlockattr_destroy:
pthread_rwlockattr_setpshared:
pthread_barrierattr_destroy:
pthread_barrierattr_setpshared:
        return_with 0

sched_yield:
pthread_yield:
thrd_yield:
sleep:
usleep:
nanosleep:
clock_nanosleep:
thrd_sleep:
        ldub.yield [__hooks], %g0
        return_with 0

! The clock moves on by a drawn number of seconds, so a search that reads it is not complete. In a program with
! timed waits, which ignore their deadlines, it stands at zero. %o2 is the result, or negative for the time.
time:
        ba      1f
         mov    -1, %o2
timespec_get:
        ba      1f
         mov    %o1, %o2
clock_gettime:
        mov     %o1, %o0
gettimeofday:
        clr     %o2
1:      clr     %o1
        .ifndef __has_timed_waits
        ldx.draw [__hooks], %o1
        and     %o1, 0xfff, %o3
        mov     %o3, %o1
        fetchaddx.internal [__clock], %o1
        add     %o1, %o3, %o1
        .endif
        brz     %o0, 2f
         nop
        stx     %o1, [%o0]
        brgez,a %o2, 2f
         clrx   [%o0+8]
2:      movrlz  %o2, %o1, %o2
        return_with %o2
        .section .data.runtime, "aw"
        .align  64
__clock:
        .xword  0

__errno_location:
        retl
         add    %g7, .L_errno, %o0

! The argument is a slot of the global offset table, which holds an offset from %g7.
__tls_get_addr:
        ldx     [%o0], %o0
        retl
         add    %g7, %o0, %o0

exit:
_Exit:
_exit:
quick_exit:
__exit:
        fault.exit

! Mutexes. As in glibc, the kind is at offset 16: 1 is recursive, and 2 checks for errors.
mtx_init:
        ba      1f
         and    %o1, 1, %o1
pthread_mutex_init:
        brnz,a  %o1, 1f
         ld     [%o1], %o1
1:      st.internal %o1, [%o0+16]
pthread_spin_init:
pthread_rwlock_init:
        st.internal %g0, [%o0]
        return_with 0

mtx_destroy:
pthread_mutex_destroy:
pthread_spin_destroy:
pthread_rwlock_destroy:
        mov     .L_destroyed, %o1
        fetchorw.internal [%o0], %o1
        btst    .L_destroyed, %o1
        bne     __not_initialised
         nop
        brnz    %o1, __destroyed_in_use
         nop
        return_with 0

! A spinlock has no kind, which %o4 says.
pthread_spin_lock:
        ba      1f
         clr    %o4
pthread_mutex_lock:
mtx_lock:
__lock:
        mov     1, %o4
1:      ldx     [%g7+.L_held_size], %o3
        find_held %o0
        movrlz  %o3, 0, %o4
        brz     %o4, 2f
         nop
        ld.internal [%o0+16], %o1
        cmp     %o1, 1
        be      3f
         cmp    %o1, 2
        be      4f
         nop
2:      own_core %o1
        inc     %o1
        mov     .L_owner, %o2
        awaitw.lock [%o0], %o2, %o1
        acquire
        brnz    %o1, __not_initialised
         nop
3:      push_held %o0
        return_with 0
4:      return_with .L_EDEADLK

! %o2 is the error for a lock that is taken. A timed lock may time out at any moment, so it tries once.
pthread_spin_trylock:
        ba      2f
         mov    .L_EBUSY, %o2
mtx_trylock:
        ba      1f
         mov    1, %o2
mtx_timedlock:
        ba      1f
         mov    4, %o2
pthread_mutex_timedlock:
pthread_mutex_clocklock:
        ba      1f
         mov    .L_ETIMEDOUT, %o2
pthread_mutex_trylock:
        mov     .L_EBUSY, %o2
1:      ldx     [%g7+.L_held_size], %o3
        find_held %o0
        brlz    %o3, 2f
         nop
        ld.internal [%o0+16], %o1
        cmp     %o1, 1
        be      3f
         nop
2:      own_core %o1
        inc     %o1
        casw.lock [%o0], %g0, %o1
        brnz    %o1, 4f
         btst   .L_destroyed, %o1
        acquire
3:      push_held %o0
        return_with 0
4:      bne     __not_initialised
         nop
        return_with %o2

pthread_spin_unlock:
        ba      1f
         clr    %o2
pthread_mutex_unlock:
mtx_unlock:
__unlock:
        mov     1, %o2
1:      ldx     [%g7+.L_held_size], %o3
        find_held %o0
        brlz    %o3, 3f
         nop
        remove_held
        find_held %o0
        brgez   %o3, 2f
         nop
        release
        st.unlock %g0, [%o0]
2:      return_with 0
3:      brz     %o2, __not_held
         nop
        ld.internal [%o0+16], %o1
        cmp     %o1, 2
        bne     __not_held
         nop
        return_with .L_EPERM

! Reader-writer locks. The readers are counted from bit 16, and a read lock is held as its address plus one.
pthread_rwlock_rdlock:
        mov     .L_owner | .L_busy, %o2
        mov     .L_busy, %o1
        awaitw.read_lock [%o0], %o2, %o1
        btst    .L_destroyed, %o1
        bne     __not_initialised
         sethi  %hi(1 << 16), %o2
        acquire
        add     %o1, %o2, %o1
        st.internal %o1, [%o0]
        inc     %o0
        push_held %o0
        return_with 0

pthread_rwlock_wrlock:
        own_core %o1
        inc     %o1
        mov     ~.L_destroyed, %o2
        awaitw.lock [%o0], %o2, %o1
        acquire
        brnz    %o1, __not_initialised
         nop
        push_held %o0
        return_with 0

pthread_rwlock_timedrdlock:
        ba      1f
         mov    .L_ETIMEDOUT, %o4
pthread_rwlock_tryrdlock:
        mov     .L_EBUSY, %o4
1:      mov     .L_busy, %o1
        awaitw.internal [%o0], %o1, %o1
        btst    .L_destroyed, %o1
        bne     __not_initialised
         btst   .L_owner, %o1
        bne     2f
         sethi  %hi(1 << 16), %o2
        acquire
        add     %o1, %o2, %o1
        st.read_lock %o1, [%o0]
        inc     %o0
        push_held %o0
        return_with 0
2:      st.internal %o1, [%o0]
        return_with %o4

pthread_rwlock_timedwrlock:
        ba      1f
         mov    .L_ETIMEDOUT, %o4
pthread_rwlock_trywrlock:
        mov     .L_EBUSY, %o4
1:      mov     .L_busy, %o1
        awaitw.internal [%o0], %o1, %o1
        btst    .L_destroyed, %o1
        bne     __not_initialised
         nop
        brnz    %o1, 2f
         nop
        acquire
        own_core %o1
        inc     %o1
        st.lock %o1, [%o0]
        push_held %o0
        return_with 0
2:      st.internal %o1, [%o0]
        return_with %o4

pthread_rwlock_unlock:
        ldx     [%g7+.L_held_size], %o3
        find_held %o0
        brgez   %o3, 1f
         add    %o0, 1, %o2
        ldx     [%g7+.L_held_size], %o3
        find_held %o2
        brlz    %o3, __not_held
         nop
1:      remove_held
        mov     .L_busy, %o1
        awaitw.internal [%o0], %o1, %o1
        release
        btst    .L_owner, %o1
        bne     2f
         sethi  %hi(1 << 16), %o2
        sub     %o1, %o2, %o1
        st.read_unlock %o1, [%o0]
        return_with 0
2:      st.unlock %g0, [%o0]
        return_with 0

! Semaphores. The word is count << 16, with bit 0 set if that is zero, and bit 1 while it is initialised.
sem_init:
        clruw   %o2
        sllx    %o2, 16, %o1
        movrz   %o2, 1, %o1
        or      %o1, 2, %o1
        stx.internal %o1, [%o0]
        return_with 0

! A thread that still waits then goes on, and faults.
sem_destroy:
        clr     %o1
        swapx.internal [%o0], %o1
        btst    2, %o1
        be      __not_initialised
         nop
        return_with 0

sem_post:
        mov     .L_busy, %o1
        awaitx.internal [%o0], %o1, %o1
        btst    2, %o1
        be      __not_initialised
         sethi  %hi(1 << 16), %o2
        add     %o1, %o2, %o1
        bclr    1, %o1
        release
        stx.post %o1, [%o0]
        return_with 0

sem_wait:
        mov     .L_busy, %o1
        mov     .L_busy | 1, %o2
        awaitx.wait [%o0], %o2, %o1
        btst    2, %o1
        be      __not_initialised
         sethi  %hi(1 << 16), %o2
        acquire
        sub     %o1, %o2, %o1
        srlx    %o1, 16, %o2
        movrz   %o2, 3, %o1
        stx.internal %o1, [%o0]
        return_with 0

sem_timedwait:
sem_clockwait:
        ba      1f
         mov    .L_ETIMEDOUT, %o4
sem_trywait:
        mov     .L_EAGAIN, %o4
1:      mov     .L_busy, %o1
        awaitx.internal [%o0], %o1, %o1
        btst    2, %o1
        be      __not_initialised
         btst   1, %o1
        bne     2f
         sethi  %hi(1 << 16), %o2
        acquire
        sub     %o1, %o2, %o1
        srlx    %o1, 16, %o2
        movrz   %o2, 3, %o1
        stx.wait %o1, [%o0]
        return_with 0
2:      stx.internal %o1, [%o0]
        st      %o4, [%g7+.L_errno]
        return_with -1

sem_getvalue:
        ldx.internal [%o0], %o2
        btst    2, %o2
        be      __not_initialised
         srlx   %o2, 16, %o2
        st      %o2, [%o1]
        return_with 0

! Condition variables and barriers. The first word has a bit for each core that waits.
pthread_barrier_init:
        clruw   %o2
        brnz,a  %o2, 1f
         stx.internal %o2, [%o0+8]
        return_with .L_EINVAL
pthread_cond_init:
cnd_init:
1:      stx.internal %g0, [%o0]
        return_with 0

pthread_barrier_destroy:
        stx.internal %g0, [%o0+8]
pthread_cond_destroy:
cnd_destroy:
        ldx.internal [%o0], %o1
        brnz    %o1, __destroyed_in_use
         nop
        return_with 0

! A wait that gives up takes its bit back. If a signal has taken it first, the wait is woken after all.
! %o4 is the result of giving up, or negative if the wait may not.
cnd_timedwait:
        ba      1f
         mov    4, %o4
pthread_cond_timedwait:
pthread_cond_clockwait:
        ba      1f
         mov    .L_ETIMEDOUT, %o4
pthread_cond_wait:
cnd_wait:
        mov     -1, %o4
        .ifdef  __spurious_wakeups
        ldx.choice [__hooks], %o5
        movrnz  %o5, 0, %o4
        .endif
1:      save    %sp, -176, %sp
        ldx     [%g7+.L_held_size], %o3
        find_held %i1
        brlz    %o3, __not_held
         nop
        own_bit %l0
        mov     %l0, %o1
        fetchorx.internal [%i0], %o1
        call    __unlock
         mov    %i1, %o0
        brlz    %i4, 2f
         not    %l0, %o1
        ldub.yield [__hooks], %g0
        fetchandx.internal [%i0], %o1
        andcc   %o1, %l0, %g0
        be      %xcc, 2f
         nop
        .ifdef  __spurious_wakeups
        ldx.choice [__hooks], %o5
        movrnz  %o5, 0, %i4
        .endif
        ba,a    3f
2:      own_record %o5
        inc     .L_asleep, %o5
        mov     1, %o1
        awaitx.wake [%o5], %o1, %o1
        acquire
        and     %i0, 0, %i4             ! keeps %i0 for the report of a deadlock
3:      call    __lock
         mov    %i1, %o0
        ret
         restore %i4, 0, %o0

! Any one of the waiters may be chosen.
pthread_cond_signal:
cnd_signal:
        ldx.internal [%o0], %o1
1:      brz     %o1, 4f
2:       sub    %o1, 1, %o2
        and     %o1, %o2, %o2
        brz     %o2, 3f
         xor    %o1, %o2, %o3
        ldx.choice [__hooks], %o4
        brnz,a  %o4, 2b
         mov    %o2, %o1
3:      not     %o3, %o1
        fetchandx.internal [%o0], %o1
        andcc   %o1, %o3, %g0
        be      %xcc, 1b
         nop
        clr     %o0
        ba      __wake
         mov    %o3, %o1
4:      return_with 0

pthread_cond_broadcast:
cnd_broadcast:
        clr     %o1
        swapx.internal [%o0], %o1
        ba      __wake
         clr    %o0

! The count is at offset 8. The last thread to come is the serial one, and wakes the rest.
pthread_barrier_wait:
        ldx.internal [%o0+8], %o4
        brz     %o4, __not_initialised
         clr    %o1
        own_bit %o3
        release
1:      or      %o1, %o3, %o2
        popc    %o2, %o5
        sub     %o5, %o4, %o5
        movrz   %o5, 0, %o2
        casx.arrive [%o0], %o1, %o2
        cmp     %o1, %o2
        bne,a   %xcc, 1b
         mov    %o2, %o1
        brnz    %o5, 2f
         nop
        acquire
        ba      __wake
         mov    -1, %o0
2:      save    %sp, -176, %sp
        own_record %o5
        inc     .L_asleep, %o5
        mov     1, %o1
        awaitx.leave [%o5], %o1, %o1
        acquire
        and     %i0, 0, %i0             ! keeps %i0 for the report of a deadlock
        ret
         restore

! Wakes the cores whose bits are in %o1, and returns %o0.
__wake:
        brz     %o1, 2f
         nop
        release
1:      lowest_bit %o1, %o2
        sllx    %o2, 6, %o2
        record_of %o2, %o2
        stx.signal %g0, [%o2+.L_asleep]
        sub     %o1, 1, %o2
        and     %o1, %o2, %o1
        brnz    %o1, 1b
         nop
2:      retl
         nop

! Bit 0 is set while a thread has its turn, and bit 1 once the routine has run.
pthread_once:
call_once:
        save    %sp, -176, %sp
        ld.once [%i0], %o0
        btst    2, %o0
        bne     3f
         mov    1, %o0
        awaitw.once [%i0], %o0, %o0
        acquire
        btst    2, %o0
        bne     2f
         mov    2, %l0
        call    %i1
         nop
        release
        st.once_done %l0, [%i0]
        ba,a    4f
2:      st.internal %l0, [%i0]
3:      acquire
4:      ret
         restore %g0, 0, %o0

! Keys. There are 64, and none is used twice.
pthread_key_create:
tss_create:
        mov     1, %o2
        fetchaddx.internal [__key_count], %o2
        cmp     %o2, 64
        bgeu    __library_full
         sllx   %o2, 3, %o3
        set     __destructors, %o4
        swapx.internal [%o4+%o3], %o1
        membar  #StoreStore
        st      %o2, [%o0]
        return_with 0
pthread_key_delete:
tss_delete:
        and     %o0, 63, %o0
        sllx    %o0, 3, %o0
        set     __destructors, %o4
        stx.internal %g0, [%o4+%o0]
        return_with 0
pthread_getspecific:
tss_get:
        srl     %o0, 6, %g1
        brnz    %g1, __not_initialised
         sll    %o0, 3, %o0
        and     %o0, 0x1f8, %o0
        add     %g7, %o0, %o0
        retl
         ldx    [%o0+.L_keys], %o0
pthread_setspecific:
tss_set:
        srl     %o0, 6, %g1
        brnz    %g1, __not_initialised
         sll    %o0, 3, %o0
        and     %o0, 0x1f8, %o0
        add     %g7, %o0, %o0
        stx     %o1, [%o0+.L_keys]
        return_with 0
! A destructor may set a value again, so there are up to four rounds, and a fifth that only clears.
__destroy_keys:
        save    %sp, -176, %sp
        mov     4, %l2
1:      clr     %l0
        clr     %l1
2:      add     %g7, %l0, %o1
        ldx     [%o1+.L_keys], %o0
        brz     %o0, 3f
         nop
        brz     %l2, 3f
         clrx   [%o1+.L_keys]
        set     __destructors, %o1
        ldx.internal [%o1+%l0], %o1
        brz     %o1, 3f
         nop
        call    %o1
         mov    1, %l1
3:      inc     8, %l0
        cmp     %l0, 512
        bne     2b
         nop
        brnz    %l1, 1b
         dec    %l2
        ret
         restore
        .section .data.runtime, "aw"
        .align  64
__key_count:
        .xword  0
__destructors:
        .skip   512

! The hooks of SV-COMP, GenMC and Dartagnan.
__VERIFIER_assume:
assume_abort_if_not:
        tst     %o0
        be      1f
         nop
        retl
         nop
1:      fault.assumption_failed

__VERIFIER_assert:
        tst     %o0
        be      1f
         nop
        retl
         nop
1:      fault.assertion_failed

__VERIFIER_nondet_bool:
__VERIFIER_nondet__Bool:
__VERIFIER_opt_begin:
        retl
         ldx.choice [__hooks], %o0

! The ABI has a function extend its result to 64 bits.
__VERIFIER_nondet_char:
        mov     56, %o1
        ba,a    1f
__VERIFIER_nondet_short:
        mov     48, %o1
        ba,a    1f
__VERIFIER_nondet_int:
        mov     32, %o1
1:      ldx.draw [__hooks], %o0
        sllx    %o0, %o1, %o0
        retl
         srax   %o0, %o1, %o0
__VERIFIER_nondet_uchar:
        mov     56, %o1
        ba,a    2f
__VERIFIER_nondet_ushort:
        mov     48, %o1
        ba,a    2f
__VERIFIER_nondet_uint:
__VERIFIER_nondet_unsigned:
__VERIFIER_nondet_u32:
        mov     32, %o1
        ba,a    2f
__VERIFIER_nondet_long:
__VERIFIER_nondet_ulong:
__VERIFIER_nondet_longlong:
__VERIFIER_nondet_ulonglong:
__VERIFIER_nondet_size_t:
__VERIFIER_nondet_pointer:
        clr     %o1
2:      ldx.draw [__hooks], %o0
        sllx    %o0, %o1, %o0
        retl
         srlx   %o0, %o1, %o0

! While __atomic_owner is set, the engines let no other core move.
__VERIFIER_atomic_begin:
        ldx     [%g7+.L_section_depth], %o0
        add     %o0, 1, %o1
        brnz    %o0, 1f
         stx    %o1, [%g7+.L_section_depth]
        own_core %o1
        inc     %o1
        set     __atomic_owner, %o0
        mov     -1, %o2
        membar  15
        awaitx.begin_atomic [%o0], %o2, %o1
        membar  15
1:      retl
         nop
__VERIFIER_atomic_end:
        ldx     [%g7+.L_section_depth], %o0
        brz     %o0, __not_held
         dec    %o0
        brnz    %o0, 1b
         stx    %o0, [%g7+.L_section_depth]
        membar  15
        swapx.end_atomic [__atomic_owner], %g0
        membar  15
        retl
         nop
        .section .data.runtime, "aw"
        .align  64
__atomic_owner:
        .xword  0

__VERIFIER_loop_begin:
__VERIFIER_loop_bound:
__VERIFIER_spin_start:
__VERIFIER_spin_end:
__VERIFIER_annotate_begin:
__VERIFIER_annotate_end:
__VERIFIER_method_begin:
__VERIFIER_method_end:
        retl
         nop

__VERIFIER_tid:
        own_core %o0
        retl
         nop

! GenMC's <genmc.h> makes __VERIFIER_spawn and __VERIFIER_join from these.
__VERIFIER_thread_create:
__VERIFIER_thread_create_symmetric:
        save    %sp, -192, %sp
        add     %fp, 2047-8, %o0
        clr     %o1
        mov     %i1, %o2
        call    pthread_create
         mov    %i2, %o3
        ldx     [%fp+2047-8], %i0
        ret
         restore

__VERIFIER_thread_join:
        save    %sp, -192, %sp
        mov     %i0, %o0
        call    pthread_join
         add    %fp, 2047-8, %o1
        ldx     [%fp+2047-8], %i0
        ret
         restore

! Memory, which is aligned without waste where blocks are checked.
aligned_alloc:
memalign:
        retl
         allocate %o0, %o1, %o0

posix_memalign:
        sub     %o1, 1, %o3
        and     %o1, %o3, %o4
        and     %o1, 7, %o5
        or      %o4, %o5, %o4
        movrz   %o1, 1, %o4
        brnz    %o4, 1f
         nop
        allocate %o1, %o2, %o1
        stx     %o1, [%o0]
        return_with 0
1:      return_with .L_EINVAL

! A linear congruential generator with Knuth's multiplier for MMIX. It orders nothing.
srand:
srandom:
        clruw   %o0
        stx.internal %o0, [__seed]
        retl
         nop
rand:
random:
        ldx.internal [__seed], %o1
1:      setx    6364136223846793005, %o3, %o2
        mulx    %o1, %o2, %o0
        inc     %o0
        mov     %o0, %o2
        set     __seed, %o3
        casx.internal [%o3], %o1, %o2
        cmp     %o1, %o2
        bne     %xcc, 1b
         mov    %o2, %o1
        retl
         srlx   %o0, 33, %o0
        .section .data.runtime, "aw"
        .align  64
__seed:
        .xword  1

__bad_join:
        fault.bad_join

__not_held:
        fault.not_held

__not_initialised:
        fault.not_initialised

__destroyed_in_use:
        fault.destroyed_in_use

__library_full:
        fault.library_full
