// A plugin for a building's control system, which provides these three functions.

int read_sensor(int room);
int read_setting(const char *name, char *value, int capacity);
void raise_alarm(const char *text, int degrees);

// Corrects a reading by the sensor's drift. In the real plugin this takes minutes.
static int calibrate(int raw) {
    return raw / 10 - 40;
}

static int limit(void) {
    char text[8];
    int length = read_setting("limit", text, sizeof text), value = 0;
    for (int i = 0; i < length; i++) value = value * 10 + text[i] - '0';
    return value;
}

// Returns the room's temperature, and raises the alarm if it is too warm.
__attribute__((export_name("check_room"))) int check_room(int room) {
    int degrees = calibrate(read_sensor(room));
    if (degrees > limit()) raise_alarm("too warm", degrees);
    return degrees;
}
