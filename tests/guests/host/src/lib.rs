//! Code for host-side moles. It does not use the SDK.

pub mod db {
    use std::collections::HashMap;

    #[derive(Debug, Default)]
    pub struct Customer {
        pub name: String,
        pub tags: Vec<Box<str>>,
        pub tier: Option<Tier>,
        pub home: (f32, i128),
    }

    #[derive(Debug)]
    pub enum Tier {
        Free,
        Paid { since: std::time::Duration },
    }

    pub fn balance(_id: u32) -> Result<i64, String> {
        Err("no database".to_owned())
    }

    pub fn customer(name: &str) -> std::io::Result<Customer> {
        Ok(Customer { name: std::fs::read_to_string(name)?, ..Customer::default() })
    }

    pub fn fill(lines: &mut Vec<String>, bytes: &mut [u8]) {
        lines.push(format!("{:?}", std::time::SystemTime::now()));
        bytes[1] = 7;
    }

    pub fn count(counts: &mut HashMap<u8, u8>) {
        counts.entry(1).and_modify(|count| *count += 1);
    }

    pub fn scaled(amount: &u32, factor: u8) -> Result<std::convert::Infallible, u32> {
        Err(amount * u32::from(factor))
    }

    pub fn index() -> HashMap<u8, u8> {
        HashMap::from([(1, 2)])
    }
}
