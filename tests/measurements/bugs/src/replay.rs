//! The judge of witnesses and of what the contenders find: a plain native call.

use std::cell::Cell;
use std::panic;
use std::sync::Once;

use crate::{Place, Target};

thread_local! {
    static AWAITED: Cell<Option<Place>> = const { Cell::new(None) };
    static HAS_COME: Cell<bool> = const { Cell::new(false) };
}

impl Target {
    /// Whether the input panics at the reported place.
    pub fn is_hit_by(self, input: &[u8]) -> bool {
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let show = panic::take_hook();
            panic::set_hook(Box::new(move |panic| match AWAITED.get() {
                Some(place) if place.raised(panic) => HAS_COME.set(true),
                _ => show(panic),
            }));
        });
        AWAITED.set(Some(self.place));
        let has_panicked = panic::catch_unwind(|| self.entry.call(input)).is_err();
        AWAITED.set(None);
        HAS_COME.take() && has_panicked
    }
}

#[cfg(test)]
mod tests {
    use crate::{BUGS, MAX_LENGTH, named};

    #[test]
    fn each_witness_panics_at_the_reported_place() {
        let wrong: Vec<_> = (BUGS.iter())
            .filter(|bug| bug.witness.len() > MAX_LENGTH || !bug.target.is_hit_by(bug.witness))
            .map(|bug| bug.name)
            .collect();
        assert_eq!(wrong, [""; 0]);
    }

    #[test]
    fn a_return_is_no_hit() {
        assert!(!named("humantime").unwrap().target.is_hit_by(b"1s"));
    }

    #[test]
    fn a_panic_elsewhere_is_no_hit() {
        let (target, input) = (named("colored").unwrap().target, "#aé".as_bytes());
        assert!(std::panic::catch_unwind(|| target.entry.call(input)).is_err());
        assert!(!target.is_hit_by(input));
    }

    #[test]
    fn there_are_thirty_crates() {
        assert_eq!(BUGS.len(), 30);
        assert!(BUGS.is_sorted_by(|first, second| first.name < second.name));
    }
}
