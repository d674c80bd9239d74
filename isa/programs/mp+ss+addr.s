! Message passing, where the reader follows an address.
!
! The second load's address is computed from the first load, as in following a
! pointer. rmo respects that dependence. nsw does not: its second load can
! return an older state of memory.
!@ exists 1:%o0=1 /\ 1:%o1=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]                ! the data
        membar  #StoreStore
        mov     1, %l0
        st      %l0, [y]                ! the flag

P1:
        ld      [y], %o0
        set     x, %l2
        xor     %o0, %o0, %l1           ! always 0, but it needs the load
        add     %l2, %l1, %l2
        ld      [%l2], %o1
