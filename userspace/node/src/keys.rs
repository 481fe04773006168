//! Keys.
/// A new random cluster key, as one line for a [key file](crate::NodeBuilder::key_file).
pub fn generate_key() -> crate::Result<String> {
    let mut key = [0; 32];
    rustix::rand::getrandom(&mut key, rustix::rand::GetRandomFlags::empty())
        .map_err(crate::Error::system("get random bytes"))?;
    Ok(hex::encode(key))
}
