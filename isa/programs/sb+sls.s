! Store buffering, cured by #StoreLoad on both cores.
!
! Each load now waits until the store before it is visible to all. One fence
! alone would not do: the other core could still run ahead.
!@ exists 0:%o0=0 /\ 1:%o0=0

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     1, %l0
        st      %l0, [x]
        membar  #StoreLoad
        ld      [y], %o0

P1:
        mov     1, %l0
        st      %l0, [y]
        membar  #StoreLoad
        ld      [x], %o0
