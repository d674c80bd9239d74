! Two stores on each core: may both first stores land last?
!
! With stores in order, one of the second stores is the last of all. Under pso
! each core's second store can overtake its first.
!@ exists x=2 /\ y=2

        .data
x:      .word 0
y:      .word 0

        .text
P0:
        mov     2, %l0
        st      %l0, [x]
        mov     1, %l0
        st      %l0, [y]

P1:
        mov     2, %l0
        st      %l0, [y]
        mov     1, %l0
        st      %l0, [x]
