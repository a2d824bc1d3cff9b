/* Puts what a running daemon seldom uses behind the rest of the program. The kernel maps a program in large pieces, so it
   would otherwise be resident along with its neighbours. A pattern that matches nothing does no harm. */
SECTIONS {
    .text.rarely_used : {
        /* The other commands, and reading the settings and the stored files. */
        *(.text.*clap* .text.*indicatif* .text.*skytick*3cli* .text.*skytick..cli* .text.*skytick_config*)
        *(.text.*toml* .text.*Deserializ* .text.*serde*..de..* .text.*serde*2de* .text.*encoding_rs* .text.*roxmltree*)
        *(.text.*skytick_sim*random* .text.*skytick_protocol*rinex* .text.*inflate* .text.*skytick_engine*recording*)
        *(.text.*skytick_records*report* .text.*skytick_observe*report* .text.*skytick_observe*screen*)
        /* Features that are off by default. */
        *(.text.*rustls* .text.*webpki* .text.*4ring* .text.*p521* .text.*sha512*)
        *libring-*:*(.text .text.*)
        *(.text.*skytick_compat* .text.*skytick_ptp* .text.*skytick_daemon*ptp* .text.*skytick_daemon*control*)
        /* Backtraces. */
        *(.text.*gimli* .text.*addr2line* .text.*demangle*)
    }
} INSERT AFTER .text;

SECTIONS {
    .rodata.rarely_used : {
        *(.rodata.*encoding_rs*)
        *libring-*:*(.rodata .rodata.*)
    }
} INSERT AFTER .eh_frame;
