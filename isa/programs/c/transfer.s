	.file	"transfer.c"
	.section	".text"
.Ltext0:
	.cfi_sections	.debug_frame
	.file 0 "." "transfer.c"
	.align 4
	.global pay_from
	.type	pay_from, #function
	.proc	0120
pay_from:
.LFB1:
	.file 1 "transfer.c"
	.loc 1 10 31
	.cfi_startproc
	save	%sp, -176, %sp
	.cfi_window_save
	.cfi_register 15, 31
	.cfi_def_cfa_register 30
	.loc 1 11 68
	sethi	%hi(cash), %i5
	or	%i5, %lo(cash), %i5
	cmp	%i0, %i5
	be,pn	%xcc, .L5
	 mov	%i0, %i4
.L2:
	.loc 1 12 5 discriminator 4
	call	pthread_mutex_lock, 0
	 mov	%i4, %o0
	.loc 1 13 5 discriminator 4
	call	pthread_mutex_lock, 0
	 mov	%i5, %o0
	.loc 1 14 18 discriminator 4
	lduw	[%i4+40], %g1
	add	%g1, -1, %g1
	st	%g1, [%i4+40]
	.loc 1 15 16 discriminator 4
	lduw	[%i5+40], %g1
	add	%g1, 1, %g1
	.loc 1 16 5 discriminator 4
	mov	%i5, %o0
	call	pthread_mutex_unlock, 0
	 st	%g1, [%i5+40]
	.loc 1 19 1 discriminator 4
	mov	0, %i0
	.loc 1 17 5 discriminator 4
	call	pthread_mutex_unlock, 0
	 mov	%i4, %o0
	.loc 1 19 1 discriminator 4
	return	%i7+8
	 nop
.L5:
	.loc 1 11 68
	sethi	%hi(savings), %i5
	ba,pt	%xcc, .L2
	 or	%i5, %lo(savings), %i5
	.cfi_endproc
.LFE1:
	.size	pay_from, .-pay_from
	.section	.rodata.str1.8,"aMS",@progbits,1
	.align 8
.LC0:
	.asciz	"transfer.c"
	.align 8
.LC1:
	.asciz	"cash.balance + savings.balance == 20"
	.section	.text.startup,"ax",@progbits
	.align 4
	.global main
	.type	main, #function
	.proc	04
main:
.LFB2:
	.loc 1 21 16
	.cfi_startproc
	.register	%g2, #scratch
	save	%sp, -192, %sp
	.cfi_window_save
	.cfi_register 15, 31
	.cfi_def_cfa_register 30
	.loc 1 23 5
	add	%fp, 2031, %o0
	sethi	%hi(cash), %i4
	sethi	%hi(pay_from), %i3
	or	%i4, %lo(cash), %o3
	or	%i3, %lo(pay_from), %o2
	call	pthread_create, 0
	 mov	0, %o1
	.loc 1 24 5
	or	%i3, %lo(pay_from), %o2
	sethi	%hi(savings), %i5
	mov	0, %o1
	or	%i5, %lo(savings), %o3
	call	pthread_create, 0
	 add	%fp, 2039, %o0
	.loc 1 25 5
	mov	0, %o1
	call	pthread_join, 0
	 ldx	[%fp+2031], %o0
	.loc 1 26 5
	mov	0, %o1
	call	pthread_join, 0
	 ldx	[%fp+2039], %o0
	.loc 1 27 5
	lduw	[%i4+%lo(cash)+40], %g1
	lduw	[%i5+%lo(savings)+40], %g2
	add	%g1, %g2, %g1
	cmp	%g1, 20
	bne,pn	%icc, .L8
	 mov	0, %i0
	.loc 1 28 1 discriminator 1
	return	%i7+8
	 nop
.L8:
	.loc 1 27 5 discriminator 1
	sethi	%hi(__PRETTY_FUNCTION__.0), %o3
	sethi	%hi(.LC0), %o1
	sethi	%hi(.LC1), %o0
	or	%o3, %lo(__PRETTY_FUNCTION__.0), %o3
	mov	27, %o2
	or	%o1, %lo(.LC0), %o1
	call	__assert_fail, 0
	 or	%o0, %lo(.LC1), %o0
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
	.global savings
	.section	".data"
	.align 8
	.type	savings, #object
	.size	savings, 48
savings:
	.long	0
	.long	0
	.long	0
	.long	0
	.long	0
	.long	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.long	10
	.skip	4
	.global cash
	.align 8
	.type	cash, #object
	.size	cash, 48
cash:
	.long	0
	.long	0
	.long	0
	.long	0
	.long	0
	.long	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.byte	0
	.long	10
	.skip	4
	.section	".text"
.Letext0:
	.file 2 "pthread.h"
	.file 3 "assert.h"
	.section	.debug_info,"",@progbits
.Ldebug_info0:
	.uaword	0x9b
	.uahalf	0x5
	.byte	0x1
	.byte	0x8
	.uaword	.Ldebug_abbrev0
	.uleb128 0x5
	.uaword	.LASF10
	.byte	0x1d
	.uaword	.LASF0
	.uaword	.LASF1
	.uaword	.LLRL0
	.uaxword	0
	.uaword	.Ldebug_line0
	.uleb128 0x1
	.uaword	.LASF2
	.byte	0x3
	.uleb128 0x9
	.byte	0x3
	.uaxword	cash
	.uleb128 0x1
	.uaword	.LASF3
	.byte	0x2b
	.uleb128 0x9
	.byte	0x3
	.uaxword	savings
	.uleb128 0x6
	.uaword	.LASF11
	.byte	0x3
	.byte	0x45
	.byte	0xd
	.uleb128 0x2
	.uaword	.LASF4
	.byte	0xdb
	.uleb128 0x2
	.uaword	.LASF5
	.byte	0xca
	.uleb128 0x3
	.uaword	.LASF6
	.uahalf	0x343
	.uleb128 0x3
	.uaword	.LASF7
	.uahalf	0x31a
	.uleb128 0x4
	.uaword	.LASF8
	.byte	0x15
	.byte	0x5
	.uaxword	.LFB2
	.uaxword	.LFE2-.LFB2
	.uleb128 0x1
	.byte	0x9c
	.uleb128 0x4
	.uaword	.LASF9
	.byte	0xa
	.byte	0x7
	.uaxword	.LFB1
	.uaxword	.LFE1-.LFB1
	.uleb128 0x1
	.byte	0x9c
	.byte	0
	.section	.debug_abbrev,"",@progbits
.Ldebug_abbrev0:
	.uleb128 0x1
	.uleb128 0x34
	.byte	0
	.uleb128 0x3
	.uleb128 0xe
	.uleb128 0x3a
	.uleb128 0x21
	.sleb128 1
	.uleb128 0x3b
	.uleb128 0x21
	.sleb128 8
	.uleb128 0x39
	.uleb128 0xb
	.uleb128 0x3f
	.uleb128 0x19
	.uleb128 0x2
	.uleb128 0x18
	.byte	0
	.byte	0
	.uleb128 0x2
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
	.uleb128 0x5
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
.LASF6:
	.asciz	"pthread_mutex_unlock"
.LASF9:
	.asciz	"pay_from"
.LASF7:
	.asciz	"pthread_mutex_lock"
.LASF4:
	.asciz	"pthread_join"
.LASF5:
	.asciz	"pthread_create"
.LASF11:
	.asciz	"__assert_fail"
.LASF8:
	.asciz	"main"
.LASF2:
	.asciz	"cash"
.LASF10:
	.asciz	"GNU C17 12.2.0 -mmemory-model=rmo -mcpu=v9 -g1 -O2 -fno-pie -fno-ident"
.LASF3:
	.asciz	"savings"
	.section	.debug_line_str,"MS",@progbits,1
.LASF0:
	.asciz	"transfer.c"
.LASF1:
	.asciz	"."
	.section	.note.GNU-stack,"",@progbits
