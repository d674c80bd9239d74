! Out of thin air: may two guesses justify each other?
!
! Each store happens only if the other did, so under sc neither does, and the
! program has no race. Under spec each core can guess 1, store, and so make the
! other's guess come true.
!@ exists 0:%o0=1 /\ 1:%o0=1

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        ld      [x], %o0
        cmp     %o0, 1
        bne     done0
         nop
        mov     1, %l0
        st      %l0, [y]                ! only if x was 1
done0:

P1:
        ld      [y], %o0
        cmp     %o0, 1
        bne     done1
         nop
        mov     1, %l0
        st      %l0, [x]                ! only if y was 1
done1:
