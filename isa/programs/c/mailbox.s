	.file	"mailbox.c"
	.section	".text"
.Ltext0:
	.cfi_sections	.debug_frame
	.file 0 "." "mailbox.c"
	.align 4
	.global sender
	.type	sender, #function
	.proc	0120
sender:
.LFB1:
	.file 1 "mailbox.c"
	.loc 1 9 28
	.cfi_startproc
	save	%sp, -176, %sp
	.cfi_window_save
	.cfi_register 15, 31
	.cfi_def_cfa_register 30
	sethi	%hi(letter), %i4
.LBB2:
	.loc 1 11 9
	sethi	%hi(lock), %i5
	.loc 1 12 29
	sethi	%hi(changed), %i3
	.loc 1 10 14
	mov	1, %i2
	or	%i4, %lo(letter), %i4
	.loc 1 11 9
	or	%i5, %lo(lock), %i5
	.loc 1 12 29
	or	%i3, %lo(changed), %i3
.L4:
	.loc 1 11 9
	call	pthread_mutex_lock, 0
	 mov	%i5, %o0
	.loc 1 12 23
	lduw	[%i4], %g1
	cmp	%g1, 0
	be,a,pn	%icc, .L12
	 st	%i2, [%i4]
	.loc 1 12 29 discriminator 2
	mov	%i5, %o1
.L13:
	call	pthread_cond_wait, 0
	 mov	%i3, %o0
	.loc 1 12 23 discriminator 2
	lduw	[%i4], %g1
	cmp	%g1, 0
	bne,pt	%icc, .L13
	 mov	%i5, %o1
	.loc 1 13 16
	st	%i2, [%i4]
.L12:
	.loc 1 14 9
	call	pthread_cond_signal, 0
	 mov	%i3, %o0
	.loc 1 15 9
	call	pthread_mutex_unlock, 0
	 mov	%i5, %o0
	.loc 1 10 29
	cmp	%i2, 1
	be,pt	%icc, .L4
	 mov	2, %i2
.LBE2:
	.loc 1 18 1
	return	%i7+8
	 mov	0, %o0
	.cfi_endproc
.LFE1:
	.size	sender, .-sender
	.section	.rodata.str1.8,"aMS",@progbits,1
	.align 8
.LC0:
	.asciz	"mailbox.c"
	.align 8
.LC1:
	.asciz	"letter == expected"
	.section	.text.startup,"ax",@progbits
	.align 4
	.global main
	.type	main, #function
	.proc	04
main:
.LFB2:
	.loc 1 20 16
	.cfi_startproc
	save	%sp, -192, %sp
	.cfi_window_save
	.cfi_register 15, 31
	.cfi_def_cfa_register 30
	.loc 1 22 5
	add	%fp, 2039, %o0
	mov	0, %o3
	mov	0, %o1
	sethi	%hi(sender), %o2
	sethi	%hi(letter), %i3
	or	%o2, %lo(sender), %o2
.LBB3:
	.loc 1 24 9
	sethi	%hi(lock), %i4
	.loc 1 25 29
	sethi	%hi(changed), %i2
.LBE3:
	.loc 1 22 5
	call	pthread_create, 0
	 mov	1, %i1
	or	%i3, %lo(letter), %i3
.LBB4:
	.loc 1 24 9
	or	%i4, %lo(lock), %i4
	.loc 1 25 29
	or	%i2, %lo(changed), %i2
.L18:
	.loc 1 24 9
	call	pthread_mutex_lock, 0
	 mov	%i4, %o0
	.loc 1 25 23
	lduw	[%i3], %i5
	cmp	%i5, 0
	bne,pn	%icc, .L24
	 cmp	%i5, %i1
	.loc 1 25 29 discriminator 2
	mov	%i4, %o1
.L25:
	call	pthread_cond_wait, 0
	 mov	%i2, %o0
	.loc 1 25 23 discriminator 2
	lduw	[%i3], %i5
	cmp	%i5, 0
	be,pt	%icc, .L25
	 mov	%i4, %o1
	.loc 1 26 9
	cmp	%i5, %i1
.L24:
	bne,pn	%icc, .L22
	 sethi	%hi(__PRETTY_FUNCTION__.0), %o3
	.loc 1 27 16 discriminator 2
	st	%g0, [%i3]
	.loc 1 28 9 discriminator 2
	call	pthread_cond_signal, 0
	 mov	%i2, %o0
	.loc 1 29 9 discriminator 2
	call	pthread_mutex_unlock, 0
	 mov	%i4, %o0
	.loc 1 23 37 discriminator 2
	cmp	%i5, 1
	be,pt	%icc, .L18
	 mov	2, %i1
.LBE4:
	.loc 1 32 1
	mov	0, %i0
	.loc 1 31 5
	mov	0, %o1
	call	pthread_join, 0
	 ldx	[%fp+2039], %o0
	.loc 1 32 1
	return	%i7+8
	 nop
.L22:
.LBB5:
	.loc 1 26 9 discriminator 1
	sethi	%hi(.LC0), %o1
	sethi	%hi(.LC1), %o0
	or	%o3, %lo(__PRETTY_FUNCTION__.0), %o3
	mov	26, %o2
	or	%o1, %lo(.LC0), %o1
	call	__assert_fail, 0
	 or	%o0, %lo(.LC1), %o0
.LBE5:
	nop
	.cfi_endproc
.LFE2:
	.size	main, .-main
	.section	".rodata"
	.align 8
	.type	__PRETTY_FUNCTION__.0, #object
	.size	__PRETTY_FUNCTION__.0, 5
__PRETTY_FUNCTION__.0:
	.asciz	"main"
	.global letter
	.section	".bss"
	.align 4
	.type	letter, #object
	.size	letter, 4
letter:
	.skip	4
	.global changed
	.align 8
	.type	changed, #object
	.size	changed, 48
changed:
	.skip	48
	.global lock
	.align 8
	.type	lock, #object
	.size	lock, 40
lock:
	.skip	40
	.section	".text"
.Letext0:
	.file 2 "pthread.h"
	.file 3 "assert.h"
	.section	.debug_info,"",@progbits
.Ldebug_info0:
	.uaword	0xbc
	.uahalf	0x5
	.byte	0x1
	.byte	0x8
	.uaword	.Ldebug_abbrev0
	.uleb128 0x5
	.uaword	.LASF13
	.byte	0x1d
	.uaword	.LASF0
	.uaword	.LASF1
	.uaword	.LLRL0
	.uaxword	0
	.uaword	.Ldebug_line0
	.uleb128 0x2
	.uaword	.LASF2
	.byte	0x5
	.byte	0x11
	.uleb128 0x9
	.byte	0x3
	.uaxword	lock
	.uleb128 0x2
	.uaword	.LASF3
	.byte	0x6
	.byte	0x10
	.uleb128 0x9
	.byte	0x3
	.uaxword	changed
	.uleb128 0x2
	.uaword	.LASF4
	.byte	0x7
	.byte	0x5
	.uleb128 0x9
	.byte	0x3
	.uaxword	letter
	.uleb128 0x3
	.uaword	.LASF5
	.byte	0xdb
	.uleb128 0x6
	.uaword	.LASF14
	.byte	0x3
	.byte	0x45
	.byte	0xd
	.uleb128 0x3
	.uaword	.LASF6
	.byte	0xca
	.uleb128 0x1
	.uaword	.LASF7
	.uahalf	0x343
	.uleb128 0x1
	.uaword	.LASF8
	.uahalf	0x461
	.uleb128 0x1
	.uaword	.LASF9
	.uahalf	0x46d
	.uleb128 0x1
	.uaword	.LASF10
	.uahalf	0x31a
	.uleb128 0x4
	.uaword	.LASF11
	.byte	0x14
	.byte	0x5
	.uaxword	.LFB2
	.uaxword	.LFE2-.LFB2
	.uleb128 0x1
	.byte	0x9c
	.uleb128 0x4
	.uaword	.LASF12
	.byte	0x9
	.byte	0x7
	.uaxword	.LFB1
	.uaxword	.LFE1-.LFB1
	.uleb128 0x1
	.byte	0x9c
	.byte	0
	.section	.debug_abbrev,"",@progbits
.Ldebug_abbrev0:
	.uleb128 0x1
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 2
	.uleb128 0x3b
	.uleb128 0x5
	.uleb128 0x39
	.uleb128 0x21
	.sleb128 12
	.uleb128 0x3c
	.uleb128 0x19
	.byte	0
	.byte	0
	.uleb128 0x2
	.uleb128 0x34
	.byte	0
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 1
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x2
	.uleb128 0x18
	.byte	0
	.byte	0
	.uleb128 0x3
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 2
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0x21
	.sleb128 12
	.uleb128 0x3c
	.uleb128 0x19
	.byte	0
	.byte	0
	.uleb128 0x4
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 1
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x11
	.uleb128 0x1
	.uleb128 0x12
	.uleb128 0x7
	.uleb128 0x40
	.uleb128 0x18
	.uleb128 0x7c
	.uleb128 0x19
	.byte	0
	.byte	0
	.uleb128 0x5
	.uleb128 0x11
	.byte	0x1
	.uleb128 0x25
	.uleb128 0xe
	.uleb128 0x13
	.uleb128 0xb
	.uleb128 0x3
	.uleb128 0x1f
	.uleb128 0x1b
	.uleb128 0x1f
	.uleb128 0x55
	.uleb128 0x17
	.uleb128 0x11
	.uleb128 0x1
	.uleb128 0x10
	.uleb128 0x17
	.byte	0
	.byte	0
	.uleb128 0x6
	.uleb128 0x2e
	.byte	0
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0xb
	.uleb128 0x3b
	.uleb128 0xb
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x87
	.uleb128 0x19
	.uleb128 0x3c
	.uleb128 0x19
	.byte	0
	.byte	0
	.byte	0
	.section	.debug_aranges,"",@progbits
	.uaword	0x3c
	.uahalf	0x2
	.uaword	.Ldebug_info0
	.byte	0x8
	.byte	0
	.uahalf	0
	.uahalf	0
	.uaxword	.Ltext0
	.uaxword	.Letext0-.Ltext0
	.uaxword	.LFB2
	.uaxword	.LFE2-.LFB2
	.uaxword	0
	.uaxword	0
	.section	.debug_rnglists,"",@progbits
.Ldebug_ranges0:
	.uaword	.Ldebug_ranges3-.Ldebug_ranges2
.Ldebug_ranges2:
	.uahalf	0x5
	.byte	0x8
	.byte	0
	.uaword	0
.LLRL0:
	.byte	0x7
	.uaxword	.Ltext0
	.uleb128 .Letext0-.Ltext0
	.byte	0x7
	.uaxword	.LFB2
	.uleb128 .LFE2-.LFB2
	.byte	0
.Ldebug_ranges3:
	.section	.debug_line,"",@progbits
.Ldebug_line0:
	.section	.debug_str,"MS",@progbits,1
.LASF10:
	.asciz	"pthread_mutex_lock"
.LASF7:
	.asciz	"pthread_mutex_unlock"
.LASF12:
	.asciz	"sender"
.LASF9:
	.asciz	"pthread_cond_wait"
.LASF4:
	.asciz	"letter"
.LASF5:
	.asciz	"pthread_join"
.LASF6:
	.asciz	"pthread_create"
.LASF3:
	.asciz	"changed"
.LASF8:
	.asciz	"pthread_cond_signal"
.LASF11:
	.asciz	"main"
.LASF14:
	.asciz	"__assert_fail"
.LASF2:
	.asciz	"lock"
.LASF13:
	.asciz	"GNU C17 12.2.0 -mmemory-model=rmo -mcpu=v9 -g1 -O2 -fno-pie -fno-ident"
	.section	.debug_line_str,"MS",@progbits,1
.LASF0:
	.asciz	"mailbox.c"
.LASF1:
	.asciz	"."
	.section	.note.GNU-stack,"",@progbits
