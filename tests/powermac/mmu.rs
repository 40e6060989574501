//! The `mmu` package and the BATs, as the client's instructions and its calls follow them.

use super::{MACROS, boot, boot_on, powermac, shown};
use crate::support::{Files, powerpc::statements, run_under, under_each_accel};

#[test]
fn loads_stores_and_calls_follow_mappings_that_are_not_one_to_one() {
    // The second pair of pages lies over RAM, and in the other order.
    let body = r#"
        show(METHOD("memory", "claim", 1, 0, 0x2000, 0x1000000) | out[0]);
        show(METHOD("mmu", "claim", 1, 0, 0x2000, 0xc0000000) | out[0]);
        MAP(0x1000000, 0xc0000000, 0x2000, -1);
        MAP(0x1001000, 0x100000, 0x1000, -1); MAP(0x1000000, 0x101000, 0x1000, 0);
        WORD(0xc0000010) = 0x1275; show(WORD(0x1000010)); show(WORD(0x101010));
        WORD(0x100ffe) = 0x61626364; show(WORD(0x1001ffc)); show(WORD(0xc0000000));
        prom_write(CHOSEN("stdout"), (char *)0x100ffe, 4);
        prom_read(prom_open("hd:0"), (char *)0x100ff8, 16); show(WORD(0x1001ff8)); show(WORD(0x1000004));
        METHOD("mmu", "translate", 3, 0x100123); show(out[0]); show(out[1]); show(out[2]);
        MSR(0x3000); show(WORD(0x100ffc)); MSR(0x3030);"#;
    let files = Files::new().with("disk", Vec::from_iter((0..=255).cycle().take(1024)));
    under_each_accel(|accel| {
        let machine = run_under(accel).option("--platform", "powermac").disk(files.join("disk"));
        assert_eq!(
            boot_on(machine, body).exits(0).stdout,
            "1000000 c0000000 1275 1275 6162 63640000 abcd10203 c0d0e0f ffffffff 12 1001123 0 .\n"
        );
    });
}

#[test]
fn hot_code_runs_under_another_name_and_is_changed_through_it() {
    let body = r#"
        int run(uint32_t at) { int last = 0; for (int n = 0; n < 500; n++) last = ((int (*)(void))at)(); return last; }
        void make(uint32_t at, int result) {
            WORD(at) = 0x38600000 | result; WORD(at + 4) = 0x4e800020;
            __asm__ volatile("dcbst 0,%0; sync; icbi 0,%0; isync" : : "r"(at) : "memory");
        }
        MAP(0x1000000, 0x90000000, 0x1000, -1);
        make(0x1000000, 1); show(run(0x1000000)); show(run(0x90000000));
        for (int n = 0; n < 100; n++) make(0x90000000, 2 + n);
        show(run(0x1000000));
        make(0x2000000, 7); MAP(0x2000000, 0x1000000, 0x1000, -1); show(run(0x1000000));"#;
    assert_eq!(shown(body), "1 1 65 7 .");
}

#[test]
fn what_is_unmapped_or_read_only_faults_and_fails_calls_until_it_is_claimed() {
    let setting =
        r#"METHOD("mmu", "unmap", 0, 0x1000, 0x1000000); MAP(0x2000000, 0x1001000, 1, 3);"#;
    for (access, cause) in [
        ("show(WORD(0x1000004))", "reads 0x1000004, which is not mapped"),
        ("((void (*)(void))0x1000000)()", "jumped to 0x1000000, which is not mapped"),
        (
            "WORD(0x1001000) = 1",
            "writes 0x1001000, at the physical address 0x2000000, which is mapped read-only",
        ),
        ("show(WORD(0xfffffe))", "reads 0xfffffe, which runs into a page that it may not use"),
        ("MAP(0x38000000, 0x5000, 1, -1); WORD(0x5000) = 1", "0x38000000, which is the firmware's"),
    ] {
        boot(&format!("{setting} {access};")).exits(1).logs(cause);
    }
    let calls = r#"
        prom_phandle root = prom_peer(0);
        show(METHOD("mmu", "translate", 1, 0x1000000) | out[0]);
        show(prom_getprop(root, "name", (void *)0x1000000, 8));
        show(prom_getprop(root, "name", (void *)0x1001000, 8)); show(WORD(0x1001000));
        prom_claim(0x1000000, 0x2000, 0);
        show(prom_getprop(root, "name", (void *)0x1000ffe, 8)); show(WORD(0x1000ffe));"#;
    assert_eq!(shown(&format!("{setting}{calls}")), "0 ffffffff ffffffff 0 5 6f6b766d .");
}

#[test]
fn the_books_keep_virtual_and_physical_claims_apart() {
    let body = r#"
        /* FreeBSD's loader claims each side by itself. */
        show(METHOD("memory", "claim", 1, 0, 0x1000, 0x100000)); show(METHOD("mmu", "claim", 1, 0, 0x1000, 0x100000));
        show(METHOD("mmu", "claim", 1, 0, 0x1000, 0x100000) != 0);
        /* The service takes both, and keeps off what either has given out. */
        show(prom_claim(0x200000, 0x1000, 0)); show(METHOD("mmu", "claim", 1, 0, 0x1000, 0x200000) != 0);
        METHOD("mmu", "claim", 1, 0, 0xb0000, 0x37f00000);
        show(prom_claim(0x37f00000, 0x1000, 0)); show(prom_claim(0, 0x1000, 0x1000));
        METHOD("mmu", "release", 0, 0xb0000, 0x37f00000); show(prom_claim(0x37f00000, 0x1000, 0));
        show(METHOD("mmu", "claim", 1, 0x100000, 0x1000) | out[0]);
        show(MAP(0x100010, 0x40000000, 0x1000, -1) != 0);
        prom_release(0x37eff000, 0x2000); MAP(0x100000, 0x40000000, 0x2000, 0x2a);"#;
    assert_eq!(shown(body), "0 0 1 200000 1 ffffffff 37eff000 37f00000 40000000 1 .");
    let client = statements(&format!("{MACROS}{body} prom_enter();"));
    let listing = powermac().client(&client).eval("boot").probe(
        r#": cells ( name$ -- ) " /mmu" find-package drop get-package-property drop
            begin dup while decode-int u. repeat 2drop ;
        " translations" cells " available" cells"#,
    );
    for part in
        ["200000 1000 200000 12 400000", "40000000 2000 100000 2a 4000 fc000 101000 ff000 201000"]
    {
        assert!(listing.contains(part), "{listing}");
    }
    assert!(listing.ends_with("40001000 bffff000"), "{listing}");
}

#[test]
fn full_books_refuse_a_further_piece_and_still_take_one_back() {
    let body = r#"
        uint32_t at = 0x40000000;
        while (METHOD("mmu", "unmap", 0, 0x1000, at) == 0) at += 0x2000;
        show((at - 0x40000000) / 0x2000);
        show(METHOD("mmu", "unmap", 0, 0x3000, 0x40000000)); show(METHOD("mmu", "unmap", 0, 0x1000, at));"#;
    assert_eq!(shown(body), "1000 0 0 .");
}

#[test]
fn a_bat_comes_before_the_pages_for_its_own_side() {
    // NetBSD's and OpenBSD's loaders set the first two with translation off.
    let setting = r#"
        MAP(0x3000000, 0xc0000000, 0x100000, -1); WORD(0x3020000) = 3; WORD(0x2000000) = 0x61626364;
        MSR(0); SET(529, 0x12); SET(528, 0x1ffe); SET(537, 0x12); SET(536, 0x1ffe); MSR(0x3030);
        SET(539, 0x02000002); SET(538, 0xc0000002); SET(541, 0x02000001); SET(540, 0xd0000002);"#;
    let body = r#"
        show(WORD(0xc0000000)); show(WORD(0xc0020000)); show(WORD(0xd0000000));
        prom_write(CHOSEN("stdout"), (char *)0xc0000000, 4);
        METHOD("mmu", "unmap", 0, 0x1000, 0x2000000); show(WORD(0x2000000));
        WORD(0x3000000) = 0x38600005; WORD(0x3000004) = 0x4e800020; show(((int (*)(void))0xc0000000)());
        SET(538, 0); show(WORD(0xc0000000));"#;
    assert_eq!(shown(&format!("{setting}{body}")), "61626364 3 61626364 abcd61626364 5 38600005 .");
    boot(&format!("{setting} WORD(0xd0000000) = 0;")).exits(1).logs("is mapped read-only");
    let segment = r#"__asm__ volatile("mtsr 1,%0" : : "r"(0x777)); show(WORD(0x10000000));"#;
    boot(segment).exits(1).logs("reads 0x10000000, which is not mapped");
}

#[test]
fn the_memory_checks_see_through_a_mapping() {
    let body = r#"prom_claim(0x1000000, 0x1000, 0); MAP(0x1000000, 0x80000000, 0x2000, -1);
        WORD(0x80000000) = 1; prom_puts("claimed\n"); WORD(0x80001000) = 1;"#;
    let output = boot_on(powermac().args(["--check-client"]), body).prints("claimed");
    assert_eq!(output.stderr.matches("unclaimed-access").count(), 1, "{output:?}");
    output.logs("writes 0x1001000, which has not been claimed");
}

#[test]
fn the_next_program_finds_none_of_the_last_ones_mappings() {
    let body = r#"show(METHOD("mmu", "claim", 1, 0, 0x1000, 0x1000000)); show(WORD(0x1000000));
        METHOD("mmu", "unmap", 0, 0x1000, 0x1000000);"#;
    let client = statements(&format!("{MACROS}{body}"));
    let output = powermac().client(&client).eval("load client\ngo load client\ngo").output();
    assert_eq!(output.exits(0).stdout, "0 0 .\n0 0 .\n");
}
