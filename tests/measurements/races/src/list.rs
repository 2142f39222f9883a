/// Each race by its name, and as a test.
macro_rules! races {
    ($($module:ident::$name:ident,)*) => {
        pub const RACES: &[(&str, fn())] = &[$((stringify!($name), $module::$name)),*];
        $(#[test] fn $name() { $module::$name() })*
    };
}

races! {
    threads::lost_update,
    threads::lost_update_between_locks,
    threads::overdraft,
    threads::cache_filled_twice,
    threads::released_twice,
    threads::published_too_early,
    threads::torn_pair_of_eight_writers,
    threads::one_bad_update_in_200,
    threads::aba,
    threads::broken_spin_lock,
    threads::lock_order,
    threads::five_philosophers,
    threads::read_lock_taken_twice,
    threads::lost_wake_up,
    threads::wrong_waiter_woken,
    threads::wait_without_a_loop,
    threads::job_dropped_at_shutdown,
    tasks::task_lost_update,
    tasks::task_limit_passed,
    tasks::task_lock_order,
    tasks::task_lost_wake_up,
    tasks::task_select_drops_a_job,
}
