//! Types that only a server could make.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

fn no_server<T>() -> T {
    panic!("no server")
}

macro_rules! opaque {
    ($($name:ident($field:ty);)*) => {$(
        pub struct $name(#[allow(dead_code)] $field);

        impl $name {
            pub fn id(&self) -> u32 {
                no_server()
            }

            pub fn into_id(self) -> u32 {
                no_server()
            }
        }

        impl Drop for $name {
            fn drop(&mut self) {
                no_server()
            }
        }
    )*};
}

opaque! {
    Handle(u64);
    Byte(u8);
    Raw(*mut u8);
    Text(String);
    Shared(Arc<Mutex<HashMap<String, u32>>>);
    Erased(Box<dyn Fn() -> u32>);
    Optional(Option<Box<u32>>);
    Niched(std::num::NonZeroU32);
    Token(());
}

#[derive(Debug, PartialEq)]
pub enum Tree {
    Branch(Box<Tree>, Box<Tree>),
    Leaf(char),
}

pub struct Connection {
    queries: u32,
}

impl Connection {
    pub fn open(_url: &str) -> Result<Connection, std::io::Error> {
        no_server()
    }

    pub fn table(&self, _guard: crate::Guard) -> Result<Table, String> {
        no_server()
    }

    pub fn count_query(&mut self) -> &mut Self {
        self.queries += 1;
        self
    }

    pub fn queries(&self) -> &u32 {
        &self.queries
    }

    pub fn describe(&self) -> String {
        format!("connected to {}", self.server())
    }

    pub fn server(&self) -> &str {
        no_server()
    }

    pub async fn ping(&self) -> Option<u32> {
        no_server()
    }
}

impl Clone for Connection {
    fn clone(&self) -> Self {
        no_server()
    }
}

pub fn is_idle(_retries: u8, connection: &Connection) -> bool {
    connection.queries.count_ones() == 0
}

pub struct Port {
    pub number: u32,
}

impl Port {
    pub fn is_open(&self) -> bool {
        no_server()
    }
}

pub struct Table(#[expect(dead_code)] Vec<u8>);

pub type Everything = (
    HashMap<u32, String>,
    std::collections::VecDeque<u64>,
    std::rc::Rc<str>,
    Tree,
    std::time::Duration,
    [i8; 2],
);

impl Table {
    pub fn rows(&self) -> Vec<String> {
        no_server()
    }

    pub fn everything(&self) -> Everything {
        no_server()
    }

    pub fn callback(&self) -> fn() {
        no_server()
    }
}

pub fn version() -> f32 {
    no_server()
}

pub struct User {
    pub name: String,
    id: u32,
}

impl User {
    pub fn real() -> User {
        User { name: "r".to_owned(), id: 1 }
    }

    pub fn id(&self) -> u32 {
        self.id
    }
}

pub struct Switch {
    is_on: bool,
    state: Option<char>,
}

impl Switch {
    pub fn real(is_on: bool, state: Option<char>) -> Switch {
        Switch { is_on, state }
    }

    pub fn id(&self) -> u32 {
        u32::from(self.is_on) + u32::from(self.state.is_some())
    }
}

#[derive(Debug)]
pub enum FaultKind {
    Lost,
}

#[derive(Debug)]
pub enum Fault {
    Known(FaultKind),
    Other(u32),
}

pub fn last_fault() -> Fault {
    no_server()
}
