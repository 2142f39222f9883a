use shop::db;

fn main() {
    println!("{:?}", [1, 2, 3].map(db::balance));
    println!("{:?}", db::customer("/d/ann"));
    let (mut lines, mut bytes) = (vec!["first".to_owned()], [0; 3]);
    db::fill(&mut lines, &mut bytes);
    println!("{lines:?} {bytes:?} {:?}", db::index());
    db::count(&mut db::index());
    let _ = db::scaled(&1, 1);
}
