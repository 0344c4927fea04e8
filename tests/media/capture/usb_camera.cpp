// Loaded with LD_PRELOAD, this gives a program one USB camera as Linux's uvcvideo driver shows it.
// /dev/video9 gives raw pictures of a dim gradient, and /dev/video10 only metadata.
// If the file that CAMERA_STATE names holds "denied", opening is refused. With "absent", it is gone.

#include <dirent.h>
#include <dlfcn.h>
#include <linux/videodev2.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <fstream>
#include <string>
#include <thread>

namespace {

constexpr unsigned WIDTH = 128, HEIGHT = 96, RATE = 30, SLOTS = 3, SLOT_BYTES = WIDTH * HEIGHT * 2;
// Sorted as text, the metadata node would come first.
const std::string PICTURES = "video9", METADATA = "video10";

template <typename Function>
Function* next(const char* name) {
    return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

std::string read_state() {
    std::string state;
    if (const char* path = getenv("CAMERA_STATE")) std::ifstream(path) >> state;
    return state;
}

int refuse(int reason) {
    errno = reason;
    return -1;
}

// An open node is a file in memory, which the program can map. Its name says which node it is.
std::string node_of(int file) {
    char target[64] = {};
    if (readlink(("/proc/self/fd/" + std::to_string(file)).c_str(), target, 63) < 0) return "";
    for (const std::string& node : {PICTURES, METADATA}) {
        if (target == "/memfd:" + node + " (deleted)") return node;
    }
    return "";
}

int open_node(const std::string& node) {
    const std::string state = read_state();
    if (!state.empty()) return refuse(state == "denied" ? EACCES : ENOENT);
    std::string slots(SLOTS * SLOT_BYTES, char(128));
    for (size_t n = 0; n < slots.size(); n += 2) slots[n] = 20 + n / 2 % WIDTH / 16 * 3;
    const int file = memfd_create(node.c_str(), 0);
    return write(file, slots.data(), slots.size()) < 0 ? -1 : file;
}

void describe(v4l2_capability& answer, bool gives_pictures) {
    answer = {};
    strcpy(reinterpret_cast<char*>(answer.card), "Desk Cam: Desk Cam");
    answer.device_caps = V4L2_CAP_STREAMING;
    answer.device_caps |= gives_pictures ? V4L2_CAP_VIDEO_CAPTURE : V4L2_CAP_META_CAPTURE;
    answer.capabilities = answer.device_caps | V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_META_CAPTURE;
    answer.capabilities |= V4L2_CAP_DEVICE_CAPS;
}

std::deque<unsigned> free_slots;

int capture(v4l2_buffer& buffer) {
    using namespace std::chrono;
    std::this_thread::sleep_for(microseconds(1000000 / RATE));
    if (free_slots.empty()) return refuse(EAGAIN);
    const auto now = duration_cast<microseconds>(steady_clock::now().time_since_epoch()).count();
    buffer.index = free_slots.front();
    free_slots.pop_front();
    buffer.bytesused = SLOT_BYTES;
    buffer.timestamp = {now / 1000000, now % 1000000};
    return 0;
}

int answer(unsigned request, void* data) {
    auto& buffer = *static_cast<v4l2_buffer*>(data);
    if (request == VIDIOC_DQBUF) return capture(buffer);
    if (request == VIDIOC_QBUF) {
        free_slots.push_back(buffer.index);
    } else if (request == VIDIOC_QUERYBUF) {
        buffer.length = SLOT_BYTES;
        buffer.m.offset = buffer.index * SLOT_BYTES;
    } else if (request == VIDIOC_REQBUFS) {
        static_cast<v4l2_requestbuffers*>(data)->count = SLOTS;
        free_slots.clear();
    } else if (request == VIDIOC_G_FMT || request == VIDIOC_S_FMT) {
        static_cast<v4l2_format*>(data)->fmt.pix = {WIDTH, HEIGHT, V4L2_PIX_FMT_YUYV};
    } else if (request == VIDIOC_G_PARM || request == VIDIOC_S_PARM) {
        static_cast<v4l2_streamparm*>(data)->parm.capture = {V4L2_CAP_TIMEPERFRAME, 0, {1, RATE}};
    } else if (request != VIDIOC_G_INPUT && request != VIDIOC_S_INPUT &&
               request != VIDIOC_ENUMINPUT && request != VIDIOC_STREAMON &&
               request != VIDIOC_STREAMOFF) {
        return refuse(ENOTTY);
    }
    return 0;
}

thread_local std::deque<std::string> unlisted;

}  // namespace

extern "C" {

int open64(const char* path, int flags, int mode) {
    for (const std::string& node : {PICTURES, METADATA}) {
        if (path == "/dev/" + node) return open_node(node);
    }
    return next<decltype(open64)>("open64")(path, flags, mode);
}

int open(const char* path, int flags, int mode) { return open64(path, flags, mode); }

int ioctl(int file, unsigned long request, void* data) {
    const std::string node = _IOC_TYPE(request) == 'V' ? node_of(file) : "";
    if (node.empty()) return next<decltype(ioctl)>("ioctl")(file, request, data);
    if (unsigned(request) == VIDIOC_QUERYCAP) {
        describe(*static_cast<v4l2_capability*>(data), node == PICTURES);
        return 0;
    }
    return node == PICTURES ? answer(request, data) : refuse(ENOTTY);
}

// The nodes come before the rest of /dev, the newer one first.
DIR* opendir(const char* path) {
    unlisted.clear();
    if (!strcmp(path, "/dev") && read_state() != "absent") unlisted = {METADATA, PICTURES};
    return next<DIR*(const char*)>("opendir")(path);
}

dirent64* readdir64(DIR* folder) {
    thread_local dirent64 entry;
    if (unlisted.empty()) {
        dirent64* found;  // A real camera of this machine is hidden.
        do found = next<dirent64*(DIR*)>("readdir64")(folder);
        while (found && found->d_type == DT_CHR && !strncmp(found->d_name, "video", 5));
        return found;
    }
    strcpy(entry.d_name, unlisted.front().c_str());
    unlisted.pop_front();
    return &entry;
}
}
