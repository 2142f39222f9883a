//! What the host keeps for a test counts against its memory.

/// fails: its moles, fakes and chosen values took more than 16 MiB (--max-memory)
#[test]
fn endless_moles() {
    loop {
        moles::mole!(vendor::double, |_| 1);
    }
}

/// fails: took more than 16 MiB
#[test]
fn endless_fakes() {
    loop {
        std::hint::black_box(moles::fake::<(u8, u64)>());
    }
}

/// fails: took more than 16 MiB
#[test]
fn endless_behaviours() {
    loop {
        moles::behave("vendor", moles::Behavior::DefaultValue);
    }
}

/// fails: took more than 16 MiB
#[test]
fn endless_names() {
    for count in 0_u64.. {
        moles::choose::<u8>(&format!("{count}{}", "x".repeat(1000)));
    }
}

/// fails: a name of more than 65536 bytes
#[test]
fn a_huge_name() {
    moles::choose::<u8>(&"x".repeat(70_000));
}

#[test]
fn many_moles() {
    for count in 0..10_000 {
        moles::mole!(vendor::double, move |_| count);
    }
    assert_eq!(vendor::double(1), 9_999);
}
