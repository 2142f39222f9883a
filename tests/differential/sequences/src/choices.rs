//! Macros that choose among the constants of `libc`, and keep their names for the transcript.

/// A constant of `libc` with its name, or a literal with its text.
macro_rules! named {
    ($name:ident) => {
        $crate::call::Named(libc::$name, stringify!($name).into())
    };
    ($value:expr) => {
        $crate::call::Named($value, stringify!($value).into())
    };
}

/// Chooses one constant. Repeating one makes it likelier.
macro_rules! one_of {
    ($process:expr, $($choice:tt)+) => { $process.pick(&[$(named!($choice)),+]) };
}

/// Combines flags, each of which is set with the chance in percent that follows it.
macro_rules! some_of {
    ($process:expr, $($flag:tt $percent:literal),+ $(,)?) => {{
        let mut flags = named!(0);
        $(if $process.chance($percent) {
            flags = flags | named!($flag);
        })+
        flags
    }};
}

/// Names the flags that are set in a value, and leaves out all that are not listed.
macro_rules! flag_names {
    ($value:expr, $($flag:ident)+) => {{
        let value = i64::from($value);
        let flags = [$((i64::from(libc::$flag), stringify!($flag))),+];
        let set: Vec<_> = flags.iter().filter(|it| value & it.0 == it.0).map(|it| it.1).collect();
        if set.is_empty() { "0".into() } else { set.join("|") }
    }};
}
