//! Compute-bound: `primes LIMIT` counts primes by trial division, and prints its progress.

fn is_prime(n: u32) -> bool {
    n >= 2 && (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor))
}

fn main() {
    let limit: u32 = std::env::args().nth(1).unwrap().parse().unwrap();
    let mut count = 0;
    for n in 1..=limit {
        count += u32::from(is_prime(n));
        if n.is_multiple_of(10_000) {
            println!("{count} primes up to {n}");
        }
    }
}
