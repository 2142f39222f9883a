//! If these trials shared an instance, the first one's mole would reverse the next two verdicts.

use libtest_mimic::{Arguments, Completion, Trial};
use trials::{audit, gross, rate};

fn trial(name: &str, body: fn()) -> Trial {
    Trial::test(name, move || {
        body();
        Ok(())
    })
}

fn main() {
    let mut all = vec![
        trial("with_a_mole", || {
            moles::mole!(rate, || 0);
            assert_eq!(gross(100), 100);
        })
        .with_kind("moled"),
        trial("with_a_mole", || assert_eq!(gross(100), 121)),
        trial("needs_the_mole_of_another", || assert_eq!(gross(100), 100)),
        trial("misses_an_expected_call", || {
            moles::expect!(audit).once();
        }),
        trial("exits_early", || std::process::exit(0)),
        trial("-prints", || println!("its own output")),
        trial("is_ignored", || assert_eq!(gross(0), 0)).with_ignored_flag(true),
        Trial::ignorable_test("ignores_itself", || Ok(Completion::ignored_with("no database"))),
        Trial::test("returns_an_error", || Err("it went wrong".into())),
    ];
    // As with datatest-stable, the list depends on the package's files.
    for file in std::fs::read_dir("src").unwrap() {
        all.push(trial(&format!("file::{}", file.unwrap().file_name().display()), || ()));
    }
    libtest_mimic::run(&Arguments::from_args(), all).exit();
}
