/* Asks for a collection in ways that -XX:+DisableExplicitGC does not stop. */
#include "adapters/jvm/order.h"

#include "adapters/jvm/hotspot.h"

static _Thread_local bool is_this_thread;

bool jvm_order_is_this_thread(void)
{
    return is_this_thread;
}

/* JVMTI's collection is a full one. G1 runs a cycle instead only for System.gc(). */
static void call_system_gc(JNIEnv *jni)
{
    struct hotspot_flag *disabled = hotspot_flag("DisableExplicitGC");
    struct hotspot_flag *concurrent = hotspot_flag("ExplicitGCInvokesConcurrent");
    jclass system = (*jni)->FindClass(jni, "java/lang/System");
    jmethodID gc = system ? (*jni)->GetStaticMethodID(jni, system, "gc", "()V") : NULL;

    if (gc) {
        uint64_t was_disabled = hotspot_exchange(disabled, false);
        uint64_t was_concurrent = hotspot_exchange(concurrent, true);

        (*jni)->CallStaticVoidMethod(jni, system, gc);
        hotspot_exchange(concurrent, was_concurrent);
        hotspot_exchange(disabled, was_disabled);
    }
    (*jni)->ExceptionClear(jni);
}

static JNIEnv *attach(JavaVM *vm)
{
    char name[] = "gcadvisor";
    JavaVMAttachArgs arguments = {.version = JNI_VERSION_1_8, .name = name};
    void *jni;

    is_this_thread = true;
    return (*vm)->AttachCurrentThreadAsDaemon(vm, &jni, &arguments) == JNI_OK ? jni : NULL;
}

void jvm_order_sampling(jvmtiEnv *jvmti)
{
    const jvmtiCapabilities sampling = {.can_generate_sampled_object_alloc_events = 1};

    if (!(*jvmti)->AddCapabilities(jvmti, &sampling))
        (*jvmti)->SetEventNotificationMode(jvmti, JVMTI_ENABLE, JVMTI_EVENT_SAMPLED_OBJECT_ALLOC,
                                           NULL);
}

void jvm_order_sampling_from_outside(JavaVM *vm, jvmtiEnv *jvmti)
{
    if (!attach(vm))
        return;
    jvm_order_sampling(jvmti);
    (*vm)->DetachCurrentThread(vm);
}

void jvm_order_carry_out(JavaVM *vm, jvmtiEnv *jvmti, enum jvm_order order)
{
    uint64_t before = jvm_monitor_allocated();
    JNIEnv *jni = attach(vm);

    if (!jni)
        return;
    jvm_monitor_order_begins(jvm_monitor_allocated() - before);
    if (order == JVM_ORDER_CONCURRENT && hotspot_get(hotspot_flag(jvm_g1.flag)))
        call_system_gc(jni);
    else
        (*jvmti)->ForceGarbageCollection(jvmti);
    (*vm)->DetachCurrentThread(vm);
}
