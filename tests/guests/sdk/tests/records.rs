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

/// The host would need more than the limit if it kept each of these.
#[test]
fn a_path_keeps_only_its_latest_behaviour() {
    for _ in 0..70_000 {
        moles::behave("vendor::opaque", moles::Behavior::NotImplemented);
    }
    moles::behave("vendor::opaque", moles::Behavior::DefaultValue);
    assert_eq!(moles::fake::<vendor::opaque::Handle>().id(), 0);
}

/// fails: took more than 16 MiB
#[test]
fn endless_inputs_from_a_factory() {
    struct Custom;
    impl moles::Choose for Custom {
        fn choose() -> Self {
            Custom
        }
    }
    let name = "x".repeat(1000);
    loop {
        moles::choose::<Custom>(&name);
    }
}

/// fails: took more than 16 MiB
#[test]
fn huge_observations() {
    let name = "x".repeat(60_000);
    (0..1000).for_each(|_| moles::observe(&name, &0));
}

/// fails: took more than 16 MiB
#[test]
fn a_replay_that_is_huge_once_it_is_parsed() {
    moles::replay(&format!("[{}0]", "0,".repeat(300_000)));
}

/// fails: took more than 16 MiB
#[test]
fn a_million_empty_arguments() {
    moles::process::set_args(std::iter::repeat_n("", 1 << 20));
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
