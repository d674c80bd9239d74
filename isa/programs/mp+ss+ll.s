! Message passing, with a fence on each side.
!
! The writer keeps its stores in order and the reader its loads, so the outcome
! is forbidden in every model.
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
        membar  #LoadLoad
        ld      [x], %o1
