//! Aeron's C media driver, one for each host. It takes its settings from the environment.

use rusteron_media_driver::{AeronCError, AeronDriver, AeronDriverContext};

fn main() -> Result<(), AeronCError> {
    let context = AeronDriverContext::new()?;
    let driver = AeronDriver::new(&context).map_err(AeronCError::capture_errmsg)?;
    driver.start(true)?;
    loop {
        driver.main_idle_strategy(driver.main_do_work()?);
    }
}
