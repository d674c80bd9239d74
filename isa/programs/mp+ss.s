! Message passing, with a fence in the writer only.
!
! #StoreStore is enough under pso. Under rmo and nsw the reader can still fetch
! the data before the flag.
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
        ld      [x], %o1
