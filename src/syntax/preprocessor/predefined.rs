//! The macros that a compiler defines by itself.

/// What GCC 12 defines for 64-bit SPARC Linux, as far as assembly has a use for it.
pub const PREDEFINED: &str = "__ASSEMBLER__ __STDC__ __STDC_HOSTED__ __GNUC__=12 __GNUC_MINOR__=2 \
    __GNUC_PATCHLEVEL__=0 __ELF__ __linux__ __linux __gnu_linux__ __unix__ __unix __sparc__ __sparc \
    __sparc_v9__ __arch64__ __LP64__ _LP64 _LONGLONG __CHAR_BIT__=8 __SIZEOF_SHORT__=2 __SIZEOF_INT__=4 \
    __SIZEOF_LONG__=8 __SIZEOF_LONG_LONG__=8 __SIZEOF_POINTER__=8 __SIZEOF_SIZE_T__=8 __REGISTER_PREFIX__= \
    __USER_LABEL_PREFIX__= __ORDER_LITTLE_ENDIAN__=1234 __ORDER_BIG_ENDIAN__=4321 __BYTE_ORDER__=4321";

/// Whether a compiler may define `name`, depending on its version and its flags.
pub fn is_a_compilers(name: &str) -> bool {
    const NAMES: &str = "__PIC__ __pic__ __PIE__ __pie__ __OPTIMIZE__ __OPTIMIZE_SIZE__ __NO_INLINE__ __VIS__ \
        __VIS __BIGGEST_ALIGNMENT__ __ORDER_PDP_ENDIAN__ __FLOAT_WORD_ORDER__ __LINE__ __COUNTER__ sparc linux unix";
    const PREFIXES: [&str; 8] =
        ["__SIZEOF_", "__GCC_", "__GNUC_", "__ATOMIC_", "__STDC_I", "__FLT", "__DBL_", "__LDBL_"];
    const SUFFIXES: [&str; 4] = ["_MAX__", "_MIN__", "_WIDTH__", "_TYPE__"];
    NAMES.split_whitespace().any(|known| known == name)
        || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || (name.starts_with("__") && SUFFIXES.iter().any(|suffix| name.ends_with(suffix)))
}
