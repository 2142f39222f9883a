//! Floating-point conditions.

use crate::bug;

pub fn temperature(celsius: f64) {
    if (celsius * 1.8 + 32.0 - 451.0).abs() < 1e-6 {
        bug("temperature");
    }
}

pub fn absorption(total: f32, amount: f32) {
    if (1.0..2.0).contains(&amount) && (0.0..2e7).contains(&total) && total + amount == total {
        bug("absorption");
    }
}

pub fn ring(x: f64, y: f64) {
    if x > 100.0 && y > 100.0 && ((x * x + y * y).sqrt() - 500.0).abs() < 1e-3 {
        bug("ring");
    }
}

pub fn cubic_root(x: f64) {
    if (x * x * x - 2.0 * x - 5.0).abs() < 1e-9 {
        bug("cubic_root");
    }
}
