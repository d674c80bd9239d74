! Message passing, where the reader branches on the flag.
!
! A branch holds back later stores, but not later loads. Under rmo the reader
! can guess the branch and fetch the data early.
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
        brz     %o0, done               ! no flag, so nothing to read
         nop
        ld      [x], %o1
done:
